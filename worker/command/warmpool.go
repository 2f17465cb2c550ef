package command

import (
	"context"
	"encoding/json"

	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/warm"
)

// keepWarm ties the machine's warm processes to the slots, the GPUs and the life of a worker.
func (m *Machine) keepWarm(w *worker.Worker, t *Type) {
	if m.served != w {
		m.served, m.warmTypes, m.hasGPUs = w, map[string]*warm.Limits{}, len(w.Config().GPUs) > 0
		m.pool.Limit(w.Config().Slots)
		w.AfterRun(m.pool.Close)
		if m.hasGPUs {
			w.RankGPUs(m.rankGPU)
			w.Use(m.vacateGPUs)
		}
	}
	m.warmTypes[t.name] = t.warm
}

// rankGPU prefers a device where the type's program waits, and then one where no other does.
func (m *Machine) rankGPU(typeName, device string) int {
	switch m.pool.Holder(device) {
	case nil:
		return 0
	case m.warmTypes[typeName]:
		return -1
	}
	return 1
}

// vacateGPUs keeps an idle process from holding the memory of another job's devices. The pool sees to it for its own jobs.
func (m *Machine) vacateGPUs(next worker.Handler) worker.Handler {
	return func(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		if len(job.GPUs) > 0 && m.warmTypes[job.Type] == nil {
			if err := m.pool.Vacate(ctx, job.GPUs); err != nil {
				return nil, err
			}
		}
		return next(ctx, job)
	}
}

// Reload ends the warm processes, so that the next jobs run the programs as they are now. One that is busy finishes its job first.
// It returns how many there were.
func (m *Machine) Reload() int { return m.pool.Renew() }
