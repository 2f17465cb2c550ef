package client

import (
	"context"
	"iter"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An EventFilter selects events. The zero EventFilter selects all that are kept.
type EventFilter struct {
	// After is the number of the last event that is not wanted.
	After uint64
	// Last, if set, looks only at that many of the newest.
	Last uint64
	Job  string
	Type string
	// Kinds selects the events of some kinds, with commas between them, as in "job_failed,job_stale".
	Kinds  string
	Tenant string
	Worker string
}

// Events yields the queue's events, oldest first, up to the newest at the time of the call.
func (c *Client) Events(ctx context.Context, filter EventFilter) iter.Seq2[*pb.Event, error] {
	return func(yield func(*pb.Event, error) bool) {
		kinds, err := api.ParseEventKinds(filter.Kinds)
		if err != nil {
			yield(nil, err)
			return
		}
		request := &pb.ListEventsRequest{After: filter.After, Last: filter.Last, Job: filter.Job, Type: filter.Type, Kinds: kinds, Tenant: filter.Tenant, Worker: filter.Worker}
		for end := uint64(0); ; {
			page, err := call(ctx, c, api.ListEvents, request)
			if err != nil {
				yield(nil, err)
				return
			}
			if end == 0 {
				end = page.Newest
			}
			for _, event := range page.Events {
				if event.Number > end || !yield(event, nil) {
					return
				}
			}
			if page.Through >= end || page.Through == request.After {
				return
			}
			request.After, request.Last = page.Through, 0
		}
	}
}
