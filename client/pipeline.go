package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A NewPipeline is jobs that depend on each other. Together they must fit in 1 MiB.
type NewPipeline struct {
	// ID makes a repeat of the submit harmless. By default the pipeline gets a new one.
	ID     string
	Tenant string
	Steps  []Step
	// Options are for each step that does not say otherwise.
	Options Options
}

// A Step becomes the job with the id "<pipeline>.<name>".
type Step struct {
	Name string
	Type string
	// Payload is as for a [NewJob].
	Payload any
	// Needs names the steps that must complete first. The step can read their results.
	Needs    []string
	Priority int
	// When can have the step run after one that it needs has not completed.
	When When
	// Options has all else that a job can be given. A Delay or an Expire counts from the pipeline's submit.
	Options Options
}

// When says when a step runs. By default that is once all that it needs have completed.
type When = api.When

// The other choices of When, for cleaning up.
const (
	// WhenAlways is once they have ended, in whatever way.
	WhenAlways When = "always"
	// WhenFailed is once they have ended, unless all completed. Then the step is skipped.
	WhenFailed When = "failed"
)

// A Pipeline is the jobs of a pipeline's steps, each after those that it needs.
type Pipeline struct {
	ID string `json:"id"`
	// State is Running or Pending while any step is live. After that it is
	// Completed if all succeeded, Failed if any failed or went stale, and else Canceled.
	State State `json:"state"`
	Steps []Job `json:"steps"`
}

// Check returns the error that SubmitPipeline would give for a cycle, an unknown step or the like.
func (p NewPipeline) Check() error {
	_, err := p.prepare()
	return err
}

func (p NewPipeline) prepare() (*pb.NewPipeline, error) {
	shared, err := api.OptionsToProto(&p.Options)
	if err != nil {
		return nil, api.Invalid(err)
	}
	request := &pb.NewPipeline{Id: cmp.Or(p.ID, api.NewID()), Tenant: p.Tenant, Options: shared}
	for _, step := range p.Steps {
		payload, err := encodePayload(step.Payload)
		if p.Options.Priority == nil && step.Options.Priority != nil && *step.Options.Priority == 0 {
			// It changes nothing, and an admin of release 1 refuses any options.
			step.Options.Priority = nil
		}
		options, optionsErr := api.OptionsToProto(&step.Options)
		when, whenErr := api.WhenToProto(step.When)
		if err = cmp.Or(err, optionsErr, whenErr, checkPriority(step.Priority)); err != nil {
			return nil, api.Invalid(fmt.Errorf("step %q: %w", step.Name, err))
		}
		request.Steps = append(request.Steps, &pb.NewStep{
			Name: step.Name, Type: step.Type, Payload: payload, Needs: step.Needs, Priority: int32(step.Priority), When: when, Options: options,
		})
	}
	_, err = api.OrderSteps(request)
	return request, api.Invalid(err)
}

// SubmitPipeline submits all the steps, or none.
func (c *Client) SubmitPipeline(ctx context.Context, pipeline NewPipeline) (Receipt, error) {
	request, err := pipeline.prepare()
	if err != nil {
		return Receipt{}, err
	}
	request.Trace = wire.TraceOf(ctx)
	reply, err := call(ctx, c, api.SubmitPipeline, request)
	if err != nil {
		return Receipt{}, err
	}
	receipt := Receipt{ID: request.Id, Duplicate: len(reply.Duplicates) > 0 && pipeline.ID != "", Warning: strings.Join(slices.Sorted(maps.Values(reply.Warnings)), "; ")}
	receipt.noteDifference("pipeline", reply.Differences[0])
	return receipt, nil
}

// Pipeline returns a pipeline as it is now.
func (c *Client) Pipeline(ctx context.Context, id string) (Pipeline, error) {
	jobs, err := call(ctx, c, api.ShowPipeline, &pb.Named{Name: id})
	if err != nil {
		return Pipeline{}, err
	}
	pipeline := Pipeline{ID: id, Steps: make([]Job, len(jobs.Ids))}
	// Backwards, so that no step is seen to have started before one that it needs has ended.
	for i, jobID := range slices.Backward(jobs.Ids) {
		if pipeline.Steps[i], err = c.Job(ctx, jobID); err != nil {
			return Pipeline{}, err
		}
	}
	pipeline.State = overallState(pipeline.Steps)
	return pipeline, nil
}

func overallState(steps []Job) State {
	has := func(states ...State) bool {
		return slices.ContainsFunc(steps, func(job Job) bool { return slices.Contains(states, job.State) })
	}
	switch {
	case has(Assigned, Running) || has(Pending) && has(Completed, Failed, Canceled, Stale):
		return Running
	case has(Pending):
		return Pending
	case has(Failed, Stale):
		return Failed
	case slices.ContainsFunc(steps, func(job Job) bool { return !job.Succeeded() }):
		return Canceled
	}
	return Completed
}

// WaitPipeline returns a pipeline once all its steps have ended.
func (c *Client) WaitPipeline(ctx context.Context, id string) (Pipeline, error) {
	for {
		ended, err := c.awaitSteps(ctx, id)
		if err != nil {
			return Pipeline{}, err
		}
		// A step may have been retried meanwhile.
		switch pipeline, err := c.Pipeline(ctx, id); {
		case errors.Is(err, ErrNotFound) && !slices.ContainsFunc(ended.Steps, func(step Job) bool { return step.State == "" }):
			return ended, nil
		case err != nil || pipeline.State.Final():
			return pipeline, err
		}
	}
}

// awaitSteps returns each step as it ended, which retention cannot take.
func (c *Client) awaitSteps(ctx context.Context, id string) (Pipeline, error) {
	jobs, err := await(ctx, c, api.ShowPipeline, &pb.Named{Name: id})
	if err != nil {
		return Pipeline{}, err
	}
	waiter, pipeline := c.NewWaiter(true), Pipeline{ID: id}
	defer waiter.Close()
	waiter.Add(jobs.Ids...)
	err = waiter.Wait(ctx)
	for _, jobID := range jobs.Ids {
		pipeline.Steps = append(pipeline.Steps, waiter.Job(jobID))
	}
	pipeline.State = overallState(pipeline.Steps)
	return pipeline, err
}

// CancelPipeline cancels every step that is live.
func (c *Client) CancelPipeline(ctx context.Context, id string) error {
	_, err := call(ctx, c, api.CancelPipeline, &pb.Named{Name: id})
	return err
}
