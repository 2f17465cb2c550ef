//go:build browser

package browser

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// markup would run, or vanish, if a page took it for HTML.
const markup = `<img src=x onerror="throw 1"><b>&amp;</b>`

// A site is a Muster with a worker whose jobs the test steers.
type site struct {
	*mustertest.Muster
	t *testing.T
	// steps moves a job of the type slow on, and stopped says why it stopped.
	steps   chan float64
	stopped chan error
}

var configured = worker.Descriptor{
	Description: markup,
	AdminForm: []worker.Section{{Title: "What to find", Help: markup, Fields: []worker.Field{
		{Name: "folder", Type: worker.String, Default: "uploads", Help: "Where new files arrive."},
		{Name: "recurse", Type: worker.Bool},
		{Name: "depth", Type: worker.Integer, Default: 2, Max: "9", ShowWhen: &worker.Condition{Field: "recurse", Values: []string{"true"}}},
		{Name: "quiet", Type: worker.Duration, Default: "5m"},
		{Name: "names", Type: worker.List},
	}}},
	WorkerForm: []worker.Section{{Title: "Output", Fields: []worker.Field{
		{Name: "mode", Type: worker.Enum, Default: "safe", Options: []string{"safe", "fast"}},
		{Name: "scale", Type: worker.Number, Default: 0.5},
		{Name: "most", Type: worker.Bytes, Default: "10MiB"},
		{Name: "formats", Type: worker.List, Options: []string{"png", "webp"}},
		{Name: "extra", Type: worker.Object},
		{Name: "password", Type: worker.String, Sensitive: true},
	}}},
}

func newSite(t *testing.T) *site {
	s := &site{
		t: t, steps: make(chan float64), stopped: make(chan error, 8),
		Muster: mustertest.StartWith(t, scheduler.Config{Name: "one", InMemory: true, HTTPListen: "127.0.0.1:0"}),
	}
	w := s.NewWorker(worker.Config{ID: "w1", Slots: 8})
	w.Describe("configured", configured)
	worker.Handle(w, "configured", func(_ context.Context, job *worker.Job[struct{}]) (worker.Values, error) {
		// A result has a sensitive value masked, so this shows that it arrived.
		config := maps.Clone(job.Config)
		config["shouted"] = fmt.Appendf(nil, "%q", strings.ToUpper(job.Config.String("password")))
		return config, nil
	})
	worker.Handle(w, "slow", s.runSlowly)
	worker.Handle(w, "flaky", func(_ context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		if fmt.Fprintln(job.Log(), markup); job.Attempt == 1 {
			return nil, errors.New(markup)
		}
		return job.Payload, nil
	})
	w.Describe("found", worker.Descriptor{Policy: map[string]string{"detection_schedule": "0 0 29 2 *"}})
	worker.Handle(w, "found", func(context.Context, *worker.Job[int]) (int, error) { return 0, nil })
	worker.Detect(w, "found", func(_ context.Context, _ *worker.Detection, propose func(worker.Proposal[int]) error) error {
		return propose(worker.Proposal[int]{Payload: 1, Summary: markup})
	})
	s.Run(w)
	expect.Eventually(t, "the types are described", func() bool {
		info, err := s.Client.Type(t.Context(), "found")
		return err == nil && info.TypeDescriptor != nil
	})
	return s
}

func (s *site) runSlowly(ctx context.Context, job *worker.Job[struct{}]) (struct{}, error) {
	for {
		select {
		case percent := <-s.steps:
			job.Progress(percent, "copying")
			fmt.Fprintf(job.Log(), "at %g\n", percent)
		case <-ctx.Done():
			s.stopped <- context.Cause(ctx)
			return struct{}{}, ctx.Err()
		}
	}
}

func (s *site) open(path string) *tab { return openTab(s.t, s.Admin.HTTPURL()+"/plugin"+path) }

func (s *site) submit(job client.NewJob) string {
	return expect.Must(s.Client.Submit(s.t.Context(), job)).ID
}

func (s *site) job(id string) client.Job { return expect.Must(s.Client.Job(s.t.Context(), id)) }

func (s *site) ended(id string) client.Job { return expect.Must(s.Client.Wait(s.t.Context(), id)) }
