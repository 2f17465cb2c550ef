package core

import (
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	pending   = pb.JobState_JOB_STATE_PENDING
	assigned  = pb.JobState_JOB_STATE_ASSIGNED
	running   = pb.JobState_JOB_STATE_RUNNING
	completed = pb.JobState_JOB_STATE_COMPLETED
	failed    = pb.JobState_JOB_STATE_FAILED
	canceled  = pb.JobState_JOB_STATE_CANCELED
	stale     = pb.JobState_JOB_STATE_STALE
)

var endEvents = [...]pb.EventKind{
	completed: pb.EventKind_EVENT_KIND_JOB_COMPLETED,
	failed:    pb.EventKind_EVENT_KIND_JOB_FAILED,
	canceled:  pb.EventKind_EVENT_KIND_JOB_CANCELED,
	stale:     pb.EventKind_EVENT_KIND_JOB_STALE,
}

// A job is one that the journal holds: a live one, or a finished step of a live
// pipeline. A live job is in line, waits for a time or a step, or has an attempt.
type job struct {
	*entry
	packedSpec
	// spec is nil while the job is packed.
	spec   *pb.JobSpec
	status *pb.JobStatus

	lane *lane
	key  *concurrencyKey
	run  *run

	bucket     *bucket
	prev, next *job
	delay      *timer
	attempt    *attempt

	unsaved, unsavedSpec bool
	// toldOfQuota is set once an event has said that it waits for one.
	toldOfQuota bool
}

// since is when the job joined the line, or will.
func (j *job) since() int64 {
	return max(j.submittedAt, j.options().GetNotBefore(), j.status.GetReadyAt())
}

func (j *job) lastAttempt() *pb.Attempt {
	if attempts := j.status.GetAttempts(); len(attempts) > 0 {
		return attempts[len(attempts)-1]
	}
	return nil
}

// list takes entries in rising order of ordinal.
func (c *Core) list(e *entry) {
	c.jobs.add(e)
	if e.pipeline != nil {
		e.pipeline.steps = append(e.pipeline.steps, e)
	}
}

// create makes a pending job of a spec that has been checked.
func (c *Core) create(spec *pb.JobSpec) *job {
	c.lastOrdinal++
	c.proof.live++
	spec.Ordinal, spec.SubmittedAt = c.lastOrdinal, c.now
	j := newJob(c.newEntry(spec, pending), spec)
	j.unsavedSpec = true
	c.list(j.entry)
	c.touch(j)
	c.enlist(j)
	c.jobEvent(j, pb.EventKind_EVENT_KIND_JOB_SUBMITTED, spec.SubmittedBy, "")
	c.meterSubmit(j)
	c.await(j)
	return j
}

// enlist takes what a job holds for as long as it is live. discharge gives it back.
func (c *Core) enlist(j *job) {
	options := j.options()
	j.lane = c.joinLane(c.tenantNamed(j.tenant()), c.routeFor(j.kind, askOf(options)))
	j.key = j.kind.joinKey(options.GetConcurrencyKey())
	if key := options.GetDedupeKey(); key != "" {
		j.kind.liveKeys[key] = j
	}
	if r := c.runs[options.GetRun()]; r != nil && r.active() {
		j.run, r.jobs[j] = r, struct{}{}
	}
}

func (c *Core) discharge(j *job) {
	c.leaveLane(j.lane)
	j.kind.leaveKey(j.key)
	j.lane, j.key = nil, nil
	if key := j.options().GetDedupeKey(); key != "" {
		delete(j.kind.liveKeys, key)
		c.startCooldown(j.kind, key)
	}
	if r := j.run; r != nil {
		j.run = nil
		c.runJobEnded(r, j)
	}
}

// await puts a pending job in line, unless it must wait for a step or a time.
func (c *Core) await(j *job) {
	switch {
	case j.unmetNeed() != nil:
	case j.since() > c.now:
		j.delay = &timer{target: j}
		arm(&c.timers, j.delay, j.since())
	default:
		c.enqueue(j)
	}
}

func (j *job) expire(c *Core) {
	j.delay = nil
	c.enqueue(j)
}

// finish ends a live job that has no attempt.
func (c *Core) finish(j *job, state pb.JobState, actor, reason string) {
	if j.bucket != nil {
		c.dequeue(j)
	}
	if j.delay != nil {
		c.timers.remove(j.delay)
		j.delay = nil
	}
	status := c.setState(j, state)
	status.Error, status.FinishedAt = reason, c.now
	c.jobEvent(j, endEvents[state], actor, reason)
	c.meterEnd(j)
	c.discharge(j)
	c.changes.ended = append(c.changes.ended, j)
	if j.pipeline != nil {
		c.stepEnded(j)
	}
}

func (c *Core) setState(j *job, state pb.JobState) *pb.JobStatus {
	c.jobs.setState(j.entry, state)
	status := c.edit(j)
	status.State = state
	return status
}

// edit returns a status that may be changed, along with its last attempt. One
// that has been handed out is copied first.
func (c *Core) edit(j *job) *pb.JobStatus {
	if j.unsaved && j.status != nil {
		return j.status
	}
	old := j.status
	j.spec = j.submitted()
	j.status = &pb.JobStatus{
		Ordinal: j.ordinal, State: j.state, Attempts: slices.Clone(old.GetAttempts()),
		Result: old.GetResult(), Error: old.GetError(), ReadyAt: old.GetReadyAt(), Delay: old.GetDelay(),
		FinishedAt: old.GetFinishedAt(), Failures: old.GetFailures(), Interruptions: old.GetInterruptions(),
		Progress: old.GetProgress(), AvoidWorker: old.GetAvoidWorker(), RetryRequest: old.GetRetryRequest(),
		Orphaned: old.GetOrphaned(), Callers: old.GetCallers(),
	}
	if last := j.lastAttempt(); last != nil && last.FinishedAt == 0 {
		open := &pb.Attempt{
			Number: last.Number, Token: last.Token, Worker: last.Worker, StartedAt: last.StartedAt,
			Gpus: last.Gpus, Service: last.Service, Endpoint: last.Endpoint,
		}
		if last.Gang != nil {
			open.Gang = proto.CloneOf(last.Gang)
		}
		j.status.Attempts[len(j.status.Attempts)-1] = open
	}
	c.touch(j)
	return j.status
}

func (c *Core) touch(j *job) {
	if !j.unsaved {
		j.unsaved = true
		c.changes.jobs = append(c.changes.jobs, j)
	}
}

func (c *Core) jobEvent(j *job, kind pb.EventKind, actor, detail string) {
	event := &pb.Event{
		Kind: kind, Actor: actor, Detail: detail,
		Job: j.id, Type: j.kind.name, Tenant: j.origin.Value().tenant, Run: j.options().GetRun(),
	}
	if last := j.lastAttempt(); last != nil && (last.FinishedAt == 0 || last.FinishedAt == c.now) {
		event.Worker, event.Attempt = last.Worker, last.Number
	}
	c.emit(event)
}
