// Package pipelinefile reads a pipeline from YAML or JSON.
package pipelinefile

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/yamlfile"
)

// Load reads a file, or standard input for "-". It leaves the graph for the submit to check.
func Load(path string) (pipeline client.NewPipeline, err error) {
	root, err := yamlfile.Load(path)
	if err != nil {
		return pipeline, err
	}
	err = root.Read(WithOptions(&pipeline.Options, yamlfile.Fields{
		"id":     yamlfile.Into(&pipeline.ID, yamlfile.Node.Text),
		"tenant": yamlfile.Into(&pipeline.Tenant, yamlfile.Node.Text),
		"steps":  Steps(&pipeline.Steps),
	}))
	if err == nil && len(pipeline.Steps) == 0 {
		err = root.Errorf("the file has no steps: list them under \"steps:\"")
	}
	return pipeline, err
}

// Steps reads a mapping of steps.
func Steps(into *[]client.Step) func(yamlfile.Node) error {
	return yamlfile.Each(func(entry yamlfile.Pair) error {
		step, err := readStep(entry)
		*into = append(*into, step)
		return err
	})
}

// WithPayload adds the fields that give a payload. It stays nil if they give none.
func WithPayload(into *json.RawMessage, fields yamlfile.Fields) yamlfile.Fields {
	take := func(read func(yamlfile.Node) (json.RawMessage, error)) func(yamlfile.Node) error {
		return func(n yamlfile.Node) (err error) {
			if *into != nil {
				return n.Errorf("give either payload or payload_json")
			} else if !n.IsNull() {
				*into, err = read(n)
			}
			return err
		}
	}
	fields["payload"], fields["payload_json"] = take(yamlfile.Node.JSON), take(func(n yamlfile.Node) (json.RawMessage, error) {
		text, err := n.Text()
		return json.RawMessage(text), cmp.Or(err, n.Wrap(limits.CheckJSON("payload", []byte(text), limits.Payload)))
	})
	return fields
}

func readStep(entry yamlfile.Pair) (client.Step, error) {
	step := client.Step{Name: entry.Name}
	var payload json.RawMessage
	err := entry.Value.Read(WithOptions(&step.Options, WithPayload(&payload, yamlfile.Fields{
		"type":  yamlfile.Into(&step.Type, yamlfile.Node.Text),
		"needs": yamlfile.Into(&step.Needs, yamlfile.Node.Texts),
		"priority": func(n yamlfile.Node) (err error) {
			// A 0 replaces the pipeline's priority too.
			if step.Priority, err = n.Int(); step.Priority == 0 {
				step.Options.Priority = new(0)
			}
			return err
		},
		"when": yamlfile.Into(&step.When, readWhen),
	})))
	if payload != nil {
		step.Payload = payload
	}
	if err == nil && step.Type == "" {
		err = entry.Key.Errorf("the step %s needs a \"type\"", step.Name)
	}
	return step, cmp.Or(err, entry.Key.Wrap(client.NewJob{Type: step.Type, Payload: step.Payload}.With(step.Options).Check()))
}

func readWhen(n yamlfile.Node) (client.When, error) {
	word, err := n.Text()
	_, whenErr := api.WhenToProto(client.When(word))
	return client.When(word), cmp.Or(err, n.Wrap(whenErr))
}

// WithOptions adds a field for each option that has none yet.
func WithOptions(into *client.Options, fields yamlfile.Fields) yamlfile.Fields {
	for _, key := range api.OptionKeys() {
		if fields[key] == nil {
			fields[key] = func(n yamlfile.Node) error { return readOption(into, key, n) }
		}
	}
	return fields
}

// readOption takes a scalar as it is spelled, so that the tag 1.10 stays so.
func readOption(into *client.Options, key string, n yamlfile.Node) error {
	set := func(n yamlfile.Node, prefix string) error {
		text, err := n.Text()
		if err != nil {
			return err
		}
		if err := api.SetOption(into, key, prefix+text, time.Local); err != nil {
			return n.Errorf("%s: %v", key, err)
		}
		return nil
	}
	switch {
	case n.IsNull():
		return nil
	case n.IsMapping() && api.TakesPairs(key):
		return yamlfile.Each(func(pair yamlfile.Pair) error { return set(pair.Value, pair.Name+"=") })(n)
	}
	return set(n, "")
}
