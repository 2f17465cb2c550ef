package client

import (
	"context"
	"math"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A ListOption narrows a list that is in order of name.
type ListOption func(*listOptions)

type listOptions struct {
	after string
	limit uint32
}

// After starts a list past a name.
func After(name string) ListOption { return func(o *listOptions) { o.after = name } }

// AtMost ends a list at n items, unless n is 0.
func AtMost(n int) ListOption {
	return func(o *listOptions) { o.limit = uint32(min(max(n, 0), math.MaxInt32)) }
}

type page interface {
	proto.Message
	GetNext() string
}

// pages gathers a list that is read by name.
func pages[Reply page, Item any](ctx context.Context, c *Client, method api.Method[*pb.PageRequest, Reply], items func(Reply) []Item, options []ListOption) ([]Item, error) {
	var chosen listOptions
	for _, option := range options {
		option(&chosen)
	}
	request := &pb.PageRequest{After: chosen.after, Limit: chosen.limit}
	var all []Item
	for {
		page, err := call(ctx, c, method, request)
		if err != nil {
			return nil, err
		}
		all, request.After = append(all, items(page)...), page.GetNext()
		if request.After == "" || int(request.Limit) == len(items(page)) {
			return all, nil
		}
		if request.Limit > 0 {
			request.Limit -= uint32(len(items(page)))
		}
	}
}
