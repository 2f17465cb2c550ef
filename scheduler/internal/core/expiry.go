package core

import (
	"google.golang.org/protobuf/proto"
)

// An expiry is the timer of a job that is canceled unless it starts in time. Few jobs have one.
type expiry struct {
	timer timer
	job   *job
}

// expiresAt is never for a job that has started.
func expiresAt(j *job) int64 {
	if at := j.Options().GetExpiresAt(); at != 0 && j.LastAttempt() == nil {
		return at
	}
	return never
}

func (c *Core) watchExpiry(j *job) {
	if c.forgetExpiry(j); expiresAt(j) != never {
		e := &expiry{job: j}
		e.timer.Target, c.expiries[j] = e, e
		c.timers.Set(&e.timer, expiresAt(j))
	}
}

func (c *Core) forgetExpiry(j *job) {
	if e := c.expiries[j]; e != nil {
		c.timers.Stop(&e.timer)
		delete(c.expiries, j)
	}
}

func (e *expiry) expire(c *Core) {
	delete(c.expiries, e.job)
	c.reconsider(e.job)
}

// liftExpiry is for a job that someone has retried, or that has started and keeps no attempt to show for it.
func (c *Core) liftExpiry(j *job) {
	if j.Options().GetExpiresAt() != 0 {
		spec := proto.CloneOf(j.Message().Spec)
		spec.Options.ExpiresAt = 0
		c.jobs.Respecify(j, spec)
	}
}
