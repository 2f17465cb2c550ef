package client

import (
	"context"
	"iter"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A Filter selects jobs. The zero Filter selects all.
type Filter struct {
	// States selects jobs in any of these.
	States []State
	Type   string
	// Tenant "default" selects the jobs that name none.
	Tenant string
	// Limit is the most jobs to give, or 0 for all.
	Limit int
}

// List yields jobs, newest first, reading a page at a time. An error ends it.
func (c *Client) List(ctx context.Context, filter Filter) iter.Seq2[Job, error] {
	return c.list(ctx, filter, false)
}

// IDs returns the ids of the jobs that List would give, at a fraction of the cost.
func (c *Client) IDs(ctx context.Context, filter Filter) ([]string, error) {
	var ids []string
	for job, err := range c.list(ctx, filter, true) {
		if err != nil {
			return nil, err
		}
		ids = append(ids, job.ID)
	}
	return ids, nil
}

func (c *Client) list(ctx context.Context, filter Filter, brief bool) iter.Seq2[Job, error] {
	return func(yield func(Job, error) bool) {
		request := &pb.ListJobsRequest{Type: filter.Type, Brief: brief}
		if filter.Tenant != "" {
			request.Tenant = &filter.Tenant
		}
		for _, state := range filter.States {
			if state.wire() == pb.JobState_JOB_STATE_UNSPECIFIED {
				yield(Job{}, api.Errorf(api.ErrInvalid, "%q is not a state: the states are %v", state, States()))
				return
			}
			request.States = append(request.States, state.wire())
		}
		for given := 0; filter.Limit <= 0 || given < filter.Limit; {
			request.Limit = uint32(max(min(filter.Limit-given, 1000), 0))
			page, err := call(ctx, c, api.ListJobs, request)
			if err != nil {
				yield(Job{}, err)
				return
			}
			for _, record := range page.Jobs {
				if given++; !yield(JobOf(c.Queue(), record), nil) {
					return
				}
			}
			if request.Cursor = page.Cursor; page.Cursor == 0 {
				return
			}
		}
	}
}

type page interface {
	proto.Message
	GetNext() string
}

// pages gathers a list that is read by name.
func pages[Reply page, Item any](ctx context.Context, c *Client, method api.Method[*pb.PageRequest, Reply], items func(Reply) []Item) ([]Item, error) {
	var all []Item
	for after := ""; ; {
		page, err := call(ctx, c, method, &pb.PageRequest{After: after})
		if err != nil {
			return nil, err
		}
		if all, after = append(all, items(page)...), page.GetNext(); after == "" {
			return all, nil
		}
	}
}

// An EventFilter selects events. The zero EventFilter selects all that are kept.
type EventFilter struct {
	// After is the number of the last event that is not wanted.
	After uint64
	// Last, if set, looks only at that many of the newest.
	Last uint64
	Job  string
	Type string
}

// Events yields the queue's events, oldest first, up to the newest at the time of the call.
func (c *Client) Events(ctx context.Context, filter EventFilter) iter.Seq2[*pb.Event, error] {
	return func(yield func(*pb.Event, error) bool) {
		request := &pb.ListEventsRequest{After: filter.After, Last: filter.Last, Job: filter.Job, Type: filter.Type}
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
