// Package pipelinefile reads a pipeline from YAML or JSON.
package pipelinefile

import (
	"cmp"
	"encoding/json"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/yamlfile"
)

// Load reads a file, or standard input for "-". It leaves the graph for the submit to check.
func Load(path string) (pipeline client.NewPipeline, err error) {
	root, err := yamlfile.Load(path)
	if err != nil {
		return pipeline, err
	}
	err = root.Read(yamlfile.Fields{
		"id":     yamlfile.Into(&pipeline.ID, yamlfile.Node.Text),
		"tenant": yamlfile.Into(&pipeline.Tenant, yamlfile.Node.Text),
		"steps": yamlfile.Each(func(entry yamlfile.Pair) error {
			step, err := readStep(entry)
			pipeline.Steps = append(pipeline.Steps, step)
			return err
		}),
	})
	if err == nil && len(pipeline.Steps) == 0 {
		err = root.Errorf("the file has no steps: list them under \"steps:\"")
	}
	return pipeline, err
}

func readStep(entry yamlfile.Pair) (client.Step, error) {
	step := client.Step{Name: entry.Name}
	var payload json.RawMessage
	err := entry.Value.Read(yamlfile.Fields{
		"type":     yamlfile.Into(&step.Type, yamlfile.Node.Text),
		"payload":  yamlfile.Into(&payload, yamlfile.Node.JSON),
		"needs":    yamlfile.Into(&step.Needs, yamlfile.Node.Texts),
		"priority": yamlfile.Into(&step.Priority, yamlfile.Node.Int),
	})
	if string(payload) != "null" {
		step.Payload = payload
	}
	if err == nil && step.Type == "" {
		err = entry.Key.Errorf("the step %s needs a \"type\"", step.Name)
	}
	return step, cmp.Or(err, entry.Key.Wrap(client.NewJob{Type: step.Type, Payload: step.Payload}.Check()))
}
