package client

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

func call[Request, Reply proto.Message](ctx context.Context, c *Client, method api.Method[Request, Reply], request Request) (Reply, error) {
	reply := api.New[Reply]()
	_, err := c.request(ctx, c.subjectOf(method.Name), request, reply, askTimeout)
	return reply, err
}

// await is call for a request that the owner may hold. It has no limit to its patience.
func await[Request, Reply proto.Message](ctx context.Context, c *Client, method api.Method[Request, Reply], request Request) (Reply, error) {
	for {
		reply := api.New[Reply]()
		if _, err := c.request(ctx, c.subjectOf(method.Name), request, reply, api.Hold+askTimeout); !errors.Is(err, ErrUnavailable) || ctx.Err() != nil {
			return reply, err
		}
	}
}

// remove is call for a method whose repeat finds nothing, once the first has worked.
func (c *Client) remove(ctx context.Context, method api.Method[*pb.Named, *pb.Empty], name string) error {
	repeated, err := c.request(ctx, c.subjectOf(method.Name), &pb.Named{Name: name}, &pb.Empty{}, askTimeout)
	if repeated && errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

func (c *Client) subjectOf(method string) string {
	return c.link.Queue.Request(subjects.API, method, c.link.Caller)
}

func (c *Client) request(ctx context.Context, subject string, request, reply proto.Message, timeout time.Duration) (repeated bool, err error) {
	data, err := api.Encode(request)
	if err != nil {
		return false, api.Errorf(api.ErrInvalid, "the request has text that is not UTF-8")
	}
	var cause error
	start, pause, complained := time.Now(), 20*time.Millisecond, false
	for ; ; repeated, pause = true, min(2*pause, 500*time.Millisecond) {
		era := c.link.Era()
		if err = c.link.Ask(ctx, subject, data, reply, timeout); !errors.Is(err, ErrUnavailable) {
			return repeated, api.ExplainOldAdmin(err)
		}
		// An admin's own account says more than silence does.
		if cause == nil || errors.Is(cause, link.ErrNoAnswer) || !errors.Is(err, link.ErrNoAnswer) {
			cause = err
		}
		waited := time.Since(start)
		// A call that waits for jobs also waits for a repair.
		hopeless := api.AsError(err).Lasting && waited >= complainAfter && timeout == askTimeout
		if waited >= c.patience || hopeless {
			return repeated, cause
		}
		if waited >= complainAfter && !complained {
			complained = true
			c.log.Warn("waiting: " + cause.Error())
		}
		if !link.Rest(ctx, era, pause) {
			return repeated, context.Cause(ctx)
		}
	}
}
