package web

import (
	"context"
	"maps"
	"slices"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
)

func pipelineRoutes() []route {
	return []route{
		endpoint("POST /queues/{queue}/pipelines", "submitPipeline", "Submit all of a pipeline's steps, or none", submitPipeline).creating(),
		endpoint("GET /queues/{queue}/pipelines/{id}", "showPipeline", "Show a pipeline, with its steps", awaited((*client.Client).WaitPipeline, (*client.Client).Pipeline)),
		endpoint("POST /queues/{queue}/pipelines/{id}/cancel", "cancelPipeline", "Cancel every step that has not ended", act("id", (*client.Client).CancelPipeline)),
	}
}

// A newPipeline's options are for each step that does not say otherwise.
type newPipeline struct {
	options
	ID    string             `json:"id" doc:"Makes a repeat of the request harmless"`
	Steps map[string]newStep `json:"steps" required:"true" doc:"By name, as in a pipeline file"`
}

type newStep struct {
	work
	Needs []string `json:"needs" doc:"The steps that must complete first"`
	When  string   `json:"when" doc:"always runs it once those have ended in any way, and failed only if one did not complete"`
}

func (p *newPipeline) convert() (pipeline client.NewPipeline, err error) {
	if pipeline.Options, err = p.read(); err != nil {
		return pipeline, err
	}
	// An admin of release 1 knows the tenant and the steps' priorities, but no options.
	pipeline.ID, pipeline.Tenant, pipeline.Options.Tenant = p.ID, p.Tenant, ""
	for _, name := range slices.Sorted(maps.Keys(p.Steps)) {
		given := p.Steps[name]
		step := client.Step{Name: name, Type: given.Type, Payload: given.Payload, Needs: given.Needs, When: client.When(given.When)}
		if step.Options, err = given.read(); err != nil {
			return pipeline, api.Errorf(api.ErrInvalid, "step %.64q: %v", name, err)
		}
		if priority := step.Options.Priority; priority != nil && *priority != 0 {
			step.Priority, step.Options.Priority = *priority, nil
		}
		pipeline.Steps = append(pipeline.Steps, step)
	}
	return pipeline, nil
}

func submitPipeline(ctx context.Context, c *call, body newPipeline) (client.Receipt, error) {
	pipeline, err := body.convert()
	if err != nil {
		return client.Receipt{}, err
	}
	receipt, err := c.SubmitPipeline(ctx, pipeline)
	return receipt, c.created("pipelines", receipt, err)
}
