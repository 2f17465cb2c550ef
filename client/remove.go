package client

import (
	"context"
	"errors"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

// removalPoll is how often a removal that takes a while is asked about.
const removalPoll = 25 * time.Millisecond

// A RemoveOption changes how a type, a tenant or a queue is removed.
type RemoveOption func(*pb.RemoveRequest)

// Force removes it although it has live jobs or workers. Without this, that is an [ErrConflict].
func Force() RemoveOption { return func(r *pb.RemoveRequest) { r.Force = true } }

// DryRun only says what would go.
func DryRun() RemoveOption { return func(r *pb.RemoveRequest) { r.DryRun = true } }

// RemoveType removes a job type with its settings, schedules and runs, and says what went. Its finished jobs stay until
// retention ends. With [Force], its live jobs are canceled, and its workers do not offer it again until they are restarted.
func (c *Client) RemoveType(ctx context.Context, name string, options ...RemoveOption) (*pb.Removal, error) {
	return c.removeWhole(ctx, api.RemoveType, name, options)
}

// RemoveTenant removes a tenant's settings, share and schedules, and says what went. Its finished
// jobs stay until retention ends. With [Force], its live jobs are canceled.
func (c *Client) RemoveTenant(ctx context.Context, name string, options ...RemoveOption) (*pb.Removal, error) {
	return c.removeWhole(ctx, api.RemoveTenant, name, options)
}

// RemoveQueue removes the client's queue with all its jobs, logs and events, and says what went. With [Force], its
// workers stop their jobs and exit. A later submit, or a worker that starts, makes a new queue of that name.
func (c *Client) RemoveQueue(ctx context.Context, options ...RemoveOption) (*pb.Removal, error) {
	return c.removeWhole(ctx, api.RemoveQueue, c.Queue(), options)
}

// removeWhole returns once the removal has ended, with the first report, which counts all that went.
func (c *Client) removeWhole(ctx context.Context, method api.Method[*pb.RemoveRequest, *pb.Removal], name string, options []RemoveOption) (*pb.Removal, error) {
	request, first := &pb.RemoveRequest{Name: name}, &pb.Removal{}
	for _, option := range options {
		option(request)
	}
	switch repeated, err := c.request(ctx, c.subjectOf(method.Name), request, first, api.Hold+askTimeout); {
	case repeated && errors.Is(err, ErrNotFound) && !request.DryRun:
		return &pb.Removal{Name: name, Summary: name + ", which was gone when the request was repeated"}, nil
	case err != nil || request.DryRun:
		return first, err
	}
	// The removal of a queue goes on by itself, and to ask for it again could take a new queue of that name.
	request.DryRun = method == api.RemoveQueue
	for first.UnderWay && wake.After(ctx, removalPoll) {
		later, err := await(ctx, c, method, request)
		if err != nil && !errors.Is(err, ErrNotFound) {
			return first, err
		}
		first.UnderWay = err == nil && later.UnderWay
	}
	if first.UnderWay {
		return first, context.Cause(ctx)
	}
	return first, nil
}
