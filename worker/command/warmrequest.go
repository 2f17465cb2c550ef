package command

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/worker"
)

// workRequest is what the requests for a job and for a detection have in common.
type workRequest struct {
	Type    string            `json:"type"`
	Queue   string            `json:"queue"`
	Worker  string            `json:"worker"`
	Config  worker.Values     `json:"config,omitempty"`
	Context map[string]string `json:"context,omitempty"`
	Secrets map[string]string `json:"secrets,omitempty"`
}

func jobRequest(ctx context.Context, values *scope) ([]byte, error) {
	job, trace := values.job, wire.TraceOf(ctx)
	return encodeRequest(struct {
		ID string `json:"id"`
		workRequest
		Tenant      string          `json:"tenant,omitempty"`
		Priority    int             `json:"priority,omitempty"`
		Attempt     int             `json:"attempt"`
		StopTimeout float64         `json:"stop_timeout"`
		GPUs        []string        `json:"gpus,omitempty"`
		CPUs        float64         `json:"cpus,omitempty"`
		Memory      int64           `json:"memory,omitempty"`
		Resources   map[string]int  `json:"resources,omitempty"`
		Peers       []string        `json:"peers,omitempty"`
		Rank        int             `json:"rank,omitempty"`
		TraceParent string          `json:"traceparent,omitempty"`
		TraceState  string          `json:"tracestate,omitempty"`
		Parents     orderedResults  `json:"parents,omitzero"`
		Payload     json.RawMessage `json:"payload"`
	}{
		job.ID, workRequest{job.Type, job.Queue, job.Worker, job.Config, job.Context, job.Secrets}, job.Tenant, job.Priority, job.Attempt, job.StopTimeout.Seconds(),
		job.GPUs, job.CPUs, job.Memory, job.Resources, job.Peers, job.Rank, trace.GetParent(), trace.GetState(), orderedResults{job.Needs, values.parents}, job.Payload,
	})
}

// orderedResults is an object whose keys are in the order of the children, so that a join need not sort p10 from p2.
type orderedResults struct {
	names   []string
	results map[string]json.RawMessage
}

func (o orderedResults) IsZero() bool { return o.names == nil }

func (o orderedResults) MarshalJSON() ([]byte, error) {
	object := []byte{'{'}
	for i, name := range o.names {
		if i > 0 {
			object = append(object, ',')
		}
		object = append(append(append(object, wire.Quote(name)...), ':'), o.results[name]...)
	}
	return append(object, '}'), nil
}

func detectRequest(d *worker.Detection) ([]byte, error) {
	return encodeRequest(struct {
		Run string `json:"run"`
		workRequest
		LastGoodRun time.Time `json:"last_good_run,omitzero"`
	}{d.Run, workRequest{d.Type, d.Queue, d.Worker, d.Config, d.Context, d.Secrets}, d.LastGoodRun.UTC().Truncate(time.Second)})
}

// otherLineEnds are characters that some languages end a line at, and that JSON may have in a string.
var otherLineEnds = strings.NewReplacer("\u0085", `\u0085`, "\u2028", `\u2028`, "\u2029", `\u2029`)

func encodeRequest[T any](request T) ([]byte, error) {
	data, err := wire.Marshal(request)
	return []byte(otherLineEnds.Replace(string(data))), err
}
