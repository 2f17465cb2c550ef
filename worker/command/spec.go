package command

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/worker/internal/process"
)

// withheld starts the names of the variables that hold the worker's own credentials, or its own trace.
var withheld = []string{
	"TRACEPARENT=", "TRACESTATE=",
	"MUSTER_TOKEN=", "MUSTER_SECRET_", "NATS_CREDS=", "NATS_TOKEN=", "NATS_USER=", "NATS_PASSWORD=", "NATS_NKEY=", "NATS_KEY=", "NATS_JWT=", "NATS_SEED=",
}

// spec fills in a program. A detector does without the variables that need a job.
func (t *Type) spec(p *program, values scope, env ...string) (process.Spec, error) {
	spec := process.Spec{Script: p.script, Dir: t.dir, Env: append(inherited(), "PWD="+t.dir)}
	for _, arg := range p.args {
		text, err := arg.fill(values, nil)
		if err != nil {
			return spec, err
		}
		spec.Args = append(spec.Args, text)
	}
	for _, v := range t.env {
		if values.payload == nil && slices.ContainsFunc(v.value, part.needsJob) {
			continue
		}
		text, err := v.value.fill(values, nil)
		if err != nil {
			return spec, err
		}
		spec.Env = append(spec.Env, v.name+"="+text)
	}
	spec.Env = append(spec.Env, env...)
	return spec, nil
}

func inherited() (env []string) {
	for _, entry := range os.Environ() {
		switch name, value, _ := strings.Cut(entry, "="); {
		case slices.ContainsFunc(withheld, func(prefix string) bool { return strings.HasPrefix(entry, prefix) }):
		case name == "MUSTER_SERVER" || name == "NATS_URL":
			env = append(env, name+"="+link.Redact(value))
		default:
			env = append(env, entry)
		}
	}
	return env
}

const (
	lastBytes = 2048
	lastLines = 10
)

// lastWords keeps the end of a program's output, for its error.
type lastWords struct{ text []byte }

func (w *lastWords) Write(text []byte) (int, error) {
	w.text = append(w.text, text[max(len(text)-lastBytes, 0):]...)
	if len(w.text) > 4*lastBytes {
		w.text = append(w.text[:0], w.text[len(w.text)-lastBytes:]...)
	}
	return len(text), nil
}

func (w *lastWords) explain(err error) error {
	if errors.Is(err, syscall.E2BIG) {
		return fmt.Errorf("%w: read large values from the payload on standard input", err)
	}
	lines := strings.Split(strings.TrimSpace(string(w.text[max(len(w.text)-lastBytes, 0):])), "\n")
	switch {
	case err == nil || lines[0] == "":
		return err
	case len(lines) == 1:
		return fmt.Errorf("%w: %s", err, lines[0])
	}
	return fmt.Errorf("%w:\n%s", err, strings.Join(lines[max(len(lines)-lastLines, 0):], "\n"))
}
