package core

import (
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// A job does not start again beside an attempt of its own that is still stopping, which may be saving what the
// next one reads. It is delayed to the end of that attempt's stop_timeout, and let go as soon as the attempt has gone.
// Only the delay is stored, so under a new owner the job waits for all of it.

// stoppingJob counts the attempts of one job that have been recalled, and that their workers still hold.
type stoppingJob struct {
	id       string
	attempts int
	until    int64
	// readyAt and delay are what the job had before it was held.
	readyAt int64
	delay   pb.Delay
}

// stop recalls an attempt that may be running. The caller must end it.
func (c *Core) stop(a *attempt, reason string) {
	c.recall(a, reason)
	began := min(c.step.Now, a.timeoutAt())
	if a.mustStop() {
		began = min(began, a.job.LastAttempt().Gang.FailedAt)
	}
	s := c.stopping[a.job.ID]
	if s == nil {
		s = &stoppingJob{id: a.job.ID}
		c.stopping[s.id] = s
	}
	a.stopping, s.attempts, s.until = s, s.attempts+1, max(s.until, step.Deadline(began, a.stopTimeout+timeoutGrace))
}

// holdWhileStopping is for a job that has been edited, and is about to join the line again.
func (c *Core) holdWhileStopping(j *job) {
	if s, status := c.stopping[j.ID], j.Status(); s != nil && s.until > max(c.step.Now, status.ReadyAt) {
		s.readyAt, s.delay = status.ReadyAt, status.Delay
		status.ReadyAt, status.Delay = s.until, pb.Delay_DELAY_STOPPING
	}
}

// stopped takes note that one of a job's recalled attempts has gone.
func (c *Core) stopped(s *stoppingJob) {
	if s.attempts--; s.attempts > 0 {
		return
	}
	delete(c.stopping, s.id)
	e := c.jobs.ByID(s.id)
	if e == nil || e.Job == nil || !e.Job.Live.Delayed() || e.Job.Status().GetDelay() != pb.Delay_DELAY_STOPPING {
		return
	}
	c.line.Remove(&e.Job.Live.Job)
	status := c.jobs.Edit(e.Job)
	status.ReadyAt, status.Delay = s.readyAt, s.delay
	c.await(e.Job)
}
