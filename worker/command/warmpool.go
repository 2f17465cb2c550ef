package command

import (
	"context"
	"encoding/json"

	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/warm"
)

// warmTypes are those of one worker. A reload makes them anew, so running jobs never see them change.
type warmTypes struct {
	worker *worker.Worker
	pool   *warm.Pool
	byName map[string]*warm.Limits
}

// keepWarm ties the machine's warm processes to the slots, the GPUs and the life of a worker.
func (m *Machine) keepWarm(w *worker.Worker, t *Type) {
	if m.registered == nil || m.registered.worker != w {
		m.registered = &warmTypes{worker: w, pool: &m.pool, byName: map[string]*warm.Limits{}}
		m.hasGPUs.Store(len(w.Config().GPUs) > 0)
		m.pool.Limit(w.Config().Slots)
		w.AfterRun(m.pool.Close)
		if m.hasGPUs.Load() {
			w.RankGPUs(m.registered.rankGPU)
			w.Use(m.registered.vacateGPUs)
		}
	}
	m.registered.byName[t.name] = t.warm
}

// rankGPU prefers a device where the type's program waits, and then one where no other does.
func (types *warmTypes) rankGPU(typeName, device string) int {
	switch types.pool.Holder(device) {
	case nil:
		return 0
	case types.byName[typeName]:
		return -1
	}
	return 1
}

// vacateGPUs keeps an idle process from holding the memory of another job's devices. The pool sees to it for its own jobs.
func (types *warmTypes) vacateGPUs(next worker.Handler) worker.Handler {
	return func(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		if len(job.GPUs) > 0 && types.byName[job.Type] == nil {
			if err := types.pool.Vacate(ctx, job.GPUs); err != nil {
				return nil, err
			}
		}
		return next(ctx, job)
	}
}

// Reload ends the warm processes, so that the next jobs run the programs as they are now. One that is busy finishes its job first.
// It returns how many there were. Call it after a [worker.Worker.Reload] that has succeeded.
func (m *Machine) Reload() int { return m.pool.Renew() }
