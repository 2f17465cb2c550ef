package web

import (
	"context"
	"maps"
	"slices"

	"github.com/muster/muster/client"
)

func pipelineRoutes() []route {
	return []route{
		endpoint("POST /queues/{queue}/pipelines", "submitPipeline", "Submit all of a pipeline's steps, or none", submitPipeline).creating(),
		endpoint("GET /queues/{queue}/pipelines/{id}", "showPipeline", "Show a pipeline, with its steps", awaited((*client.Client).WaitPipeline, (*client.Client).Pipeline)),
		endpoint("POST /queues/{queue}/pipelines/{id}/cancel", "cancelPipeline", "Cancel every step that has not ended", act("id", (*client.Client).CancelPipeline)),
	}
}

type newPipeline struct {
	ID     string             `json:"id" doc:"Makes a repeat of the request harmless"`
	Tenant string             `json:"tenant"`
	Steps  map[string]newStep `json:"steps" required:"true" doc:"By name, as in a pipeline file"`
}

type newStep struct {
	work
	Needs []string `json:"needs" doc:"The steps that must complete first"`
}

func submitPipeline(ctx context.Context, c *call, body newPipeline) (client.Receipt, error) {
	pipeline := client.NewPipeline{ID: body.ID, Tenant: body.Tenant}
	for _, name := range slices.Sorted(maps.Keys(body.Steps)) {
		step := body.Steps[name]
		pipeline.Steps = append(pipeline.Steps, client.Step{Name: name, Type: step.Type, Payload: step.Payload, Needs: step.Needs, Priority: int(step.Priority)})
	}
	receipt, err := c.SubmitPipeline(ctx, pipeline)
	return receipt, c.created("pipelines", receipt, err)
}
