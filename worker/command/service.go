package command

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/yamlfile"
	"github.com/muster/muster/worker"
)

func readKind(n yamlfile.Node) (service bool, err error) {
	text, err := n.Text()
	if err == nil && text != "batch" && text != "service" {
		err = n.Errorf("\"kind\" is batch or service, and not %.80q", text)
	}
	return text == "service", err
}

func readDuration(n yamlfile.Node) (time.Duration, error) {
	text, err := n.Text()
	if err != nil {
		return 0, err
	}
	d, err := spelling.Duration(text)
	if err == nil && d == 0 {
		err = errors.New("it must be over 0")
	}
	return d, n.Wrap(err)
}

func (r *typeReader) readHealth(n yamlfile.Node) error {
	r.serviceOnly = append(r.serviceOnly, n)
	h := &r.health
	err := n.Read(yamlfile.Fields{
		"http":     yamlfile.Into(&h.HTTP, yamlfile.Node.Text),
		"tcp":      yamlfile.Into(&h.TCP, yamlfile.Node.Bool),
		"run":      yamlfile.Into(&r.check, r.programAt(running)),
		"startup":  yamlfile.Into(&h.Startup, readDuration),
		"interval": yamlfile.Into(&h.Interval, readDuration),
		"timeout":  yamlfile.Into(&h.Timeout, readDuration),
		"failures": yamlfile.Into(&h.Failures, yamlfile.Node.Count),
		"scheme":   yamlfile.Into(&h.Scheme, yamlfile.Node.Text),
	})
	if r.check != nil {
		h.Check = r.checkHealth
	}
	if invalid := h.Validate(); err == nil && invalid != nil {
		return n.Errorf("\"health\": %v", invalid)
	}
	return err
}

func (t *Type) checkHealth(ctx context.Context, job *worker.Job[json.RawMessage]) error {
	values := &scope{kind: t, stage: running, job: job}
	if err := values.readParents(ctx); err != nil {
		return err
	}
	return t.runQuietly(ctx, t.check, values, notesTo(lazyLog{job}, maskOf(job)))
}

func (t *Type) serve(ctx context.Context, job *worker.Job[json.RawMessage]) error {
	_, err := t.Execute(ctx, job)
	return err
}
