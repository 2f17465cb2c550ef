package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/worker/internal/process"
	"github.com/muster/muster/worker/internal/secret"
)

// withheld starts the names of the variables that hold the worker's own credentials, or its own trace.
var withheld = []string{
	"TRACEPARENT=", "TRACESTATE=",
	"MUSTER_TOKEN=", secret.Prefix, "NATS_CREDS=", "NATS_TOKEN=", "NATS_USER=", "NATS_PASSWORD=", "NATS_NKEY=", "NATS_KEY=", "NATS_JWT=", "NATS_SEED=",
}

// fill returns a program with the worker's environment, and beside it the job's own.
// That does without the variables that have no value yet.
func (t *Type) fill(p *program, values *scope) (spec process.Spec, env []string, err error) {
	spec = process.Spec{Script: p.script, Dir: t.dir, Env: append(inherited(), "PWD="+t.dir)}
	for _, arg := range p.args {
		text, err := arg.fill(values, nil)
		if err != nil {
			return spec, nil, err
		}
		spec.Args = append(spec.Args, text)
	}
	for _, v := range t.env {
		if slices.ContainsFunc(v.value, func(p part) bool { return p.from() > values.stage }) {
			continue
		}
		text, err := v.value.fill(values, nil)
		if err != nil {
			return spec, nil, err
		}
		env = append(env, v.name+"="+text)
	}
	return spec, append(env, values.environment()...), nil
}

func (s *scope) environment() []string {
	job := s.job
	env := []string{"MUSTER_WORKER_ID=" + job.Worker, "MUSTER_JOB_TYPE=" + job.Type}
	if s.stage >= prewarming {
		env = append(env, "MUSTER_JOB_ID="+job.ID, "MUSTER_TENANT="+strings.ReplaceAll(job.Tenant, "\x00", "\uFFFD"))
	}
	if s.stage == running {
		env = append(env, "MUSTER_ATTEMPT="+strconv.Itoa(job.Attempt))
	}
	if job.GPUs != nil {
		// This order is nvidia-smi's.
		env = append(env, "CUDA_VISIBLE_DEVICES="+s.devices(), "CUDA_DEVICE_ORDER=PCI_BUS_ID")
	}
	if job.Port != 0 {
		env = append(env, "MUSTER_SERVICE_PORT="+strconv.Itoa(job.Port), "MUSTER_SERVICE_HOST="+s.serviceHost())
	}
	if len(job.Peers) > 0 {
		host, port, _ := net.SplitHostPort(job.Peers[0]) // A worker made it.
		rank, size := strconv.Itoa(job.Rank), strconv.Itoa(len(job.Peers))
		env = append(env, "MUSTER_RANK="+rank, "MUSTER_WORLD_SIZE="+size, "MUSTER_PEERS="+strings.Join(job.Peers, ","),
			"RANK="+rank, "WORLD_SIZE="+size, "MASTER_ADDR="+host, "MASTER_PORT="+port, "LOCAL_RANK=0")
	}
	return env
}

// runQuietly runs a program on the worker, and keeps only its last words.
func (t *Type) runQuietly(ctx context.Context, p *program, values *scope) error {
	spec, env, err := t.fill(p, values)
	if err != nil {
		return err
	}
	var last lastWords
	output := secret.MaskOf(values.job.Secrets).Writer(&last)
	spec.Env, spec.Stdout = append(spec.Env, env...), output
	err = errors.Join(process.Run(ctx, spec), output.Flush())
	return last.explain(cmp.Or(context.Cause(ctx), err))
}

func inherited() (env []string) {
	for _, entry := range os.Environ() {
		switch name, value, _ := strings.Cut(entry, "="); {
		case slices.ContainsFunc(withheld, func(prefix string) bool { return strings.HasPrefix(entry, prefix) }):
		case name == "MUSTER_SERVER" || name == "NATS_URL":
			env = append(env, name+"="+link.Redact(value))
		case access.NameIn(value) == "":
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
