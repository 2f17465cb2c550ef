package owner

import (
	"context"
	"time"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// idleKey is raised when the queue has no live job. No job or run has it as its id.
const idleKey = ""

// A signal wakes all who wait for one job or run to change.
type signal struct {
	raised chan struct{}
	// job is the record that raised it, which retention may already have let go.
	job *pb.Job
}

// signals belongs to the loop.
type signals map[string]*signal

func (s signals) on(key string) *signal {
	if s[key] == nil {
		s[key] = &signal{raised: make(chan struct{})}
	}
	return s[key]
}

func (s signals) raise(out core.Output, idle bool) {
	if len(s) == 0 {
		return
	}
	raise := func(key string, job *pb.Job) {
		if waiting := s[key]; waiting != nil {
			waiting.job = job
			close(waiting.raised)
			delete(s, key)
		}
	}
	for _, job := range out.Changed {
		raise(job.Spec.Id, job)
	}
	for _, id := range out.Stirred {
		raise(id, nil)
	}
	for _, record := range out.Commit.GetRuns() {
		raise(record.Run.Id, nil)
	}
	if idle {
		raise(idleKey, nil)
	}
}

// hold asks a question again at each change, until it returns no signal to wait
// for or api.Hold has passed. changed is the job that raised the last signal, if one did.
func hold[T any](ctx context.Context, c call, question func(c *core.Core, changed *pb.Job) (T, *signal, error)) (T, error) {
	timeout := time.NewTimer(api.Hold)
	defer timeout.Stop()
	var changed *pb.Job
	for {
		var wait *signal
		answer, err := ask(ctx, c, func(state *core.Core) (answer T, err error) {
			answer, wait, err = question(state, changed)
			return answer, err
		})
		if err != nil || wait == nil {
			return answer, err
		}
		if !c.place.moveTo(c.inbox.waits) {
			return answer, api.Errorf(api.ErrUnavailable, "queue %s has its limit of %d open waits", c.queue, maxWaits)
		}
		select {
		case <-wait.raised:
			changed = wait.job
		case <-timeout.C:
			return answer, nil
		case <-c.done:
			return answer, errGone
		}
	}
}
