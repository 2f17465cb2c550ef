package web

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
)

// namedRefusals bounds the reply to a change of a whole backlog.
const namedRefusals = 100

type selection struct {
	IDs    []string   `json:"ids"`
	Filter *jobFilter `json:"filter" doc:"In place of ids. {} selects every job that the change can apply to"`
}

type cancellation struct {
	Reason string `json:"reason" doc:"Kept with the job"`
}

type cancelRequest struct {
	selection
	cancellation
}

type changeReply struct {
	Changed  int          `json:"changed" required:"true"`
	Refused  int          `json:"refused" required:"true" doc:"How many were left as they were"`
	Refusals []jobRefusal `json:"refusals,omitempty" doc:"The first 100 of those"`
}

type jobRefusal struct {
	ID    string  `json:"id" required:"true"`
	Error failure `json:"error" required:"true"`
}

func cancelJobs(ctx context.Context, c *call, body cancelRequest) (changeReply, error) {
	return body.change(ctx, c, []client.State{client.Pending, client.Assigned, client.Running}, func(ids []string) error {
		return c.CancelWithReason(ctx, body.Reason, ids...)
	})
}

func retryJobs(ctx context.Context, c *call, body selection) (changeReply, error) {
	return body.change(ctx, c, []client.State{client.Failed, client.Canceled, client.Stale}, func(ids []string) error { return c.Retry(ctx, ids...) })
}

// jobChanges has options by name. tags.NAME and the like are one name of a mapping, and null takes a value away.
type jobChanges map[string]json.RawMessage

func (changes jobChanges) settings() client.Settings {
	all := client.Settings{}
	for key, value := range changes {
		all[key] = value
	}
	return all
}

type setRequest struct {
	selection
	Set jobChanges `json:"set" required:"true" doc:"Any of priority, at, delay, expire, tags, require, prefer, nodes, gpus, cpus, memory, resources, execution_timeout and retry_limit. null takes one away"`
}

func setJobs(ctx context.Context, c *call, body setRequest) (changeReply, error) {
	return body.change(ctx, c, []client.State{client.Pending}, func(ids []string) error { return c.SetJobs(ctx, body.Set.settings(), ids...) })
}

func (s selection) change(ctx context.Context, c *call, from []client.State, apply func(ids []string) error) (changeReply, error) {
	ids, err := s.resolve(ctx, c, from)
	if err == nil {
		err = apply(ids)
	}
	return replyTo(ids, err)
}

func replyTo(ids []string, err error) (reply changeReply, _ error) {
	if refused, some := errors.AsType[*client.RefusedError](err); some {
		reply.Refused, err = len(refused.IDs), nil
		for i, id := range refused.IDs[:min(reply.Refused, namedRefusals)] {
			_, described := describeError(refused.Errors[i])
			reply.Refusals = append(reply.Refusals, jobRefusal{id, described})
		}
	}
	reply.Changed = len(ids) - reply.Refused
	return reply, err
}

func (s selection) resolve(ctx context.Context, c *call, from []client.State) ([]string, error) {
	if (s.Filter == nil) == (len(s.IDs) == 0) {
		return nil, api.Errorf(api.ErrInvalid, "give either ids or a filter")
	}
	if s.Filter == nil {
		return s.IDs, nil
	}
	filter, err := s.Filter.convert()
	if err != nil {
		return nil, err
	}
	if len(filter.States) == 0 {
		filter.States = from
	}
	if at := slices.IndexFunc(filter.States, func(state client.State) bool { return !slices.Contains(from, state) }); at >= 0 {
		return nil, badField("filter", fmt.Errorf("this applies to the states %v, and not to %.80q", from, filter.States[at]))
	}
	ids, err := c.IDs(ctx, filter)
	// Oldest first, so that a step comes before those that need it.
	slices.Reverse(ids)
	return ids, err
}
