package core

import (
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/why"
	"github.com/muster/muster/subjects"
)

const (
	keptAttempts = 20
	// mostRounds bounds how often the turns of exclusive groups move on in one step.
	mostRounds = 6
)

// dispatch starts the detections and the jobs that can. A type may get its group's turn and then
// lose its room to another job, so the turns are looked at again afterwards.
func (c *Core) dispatch() {
	for round := 0; ; round++ {
		changed := c.detection.PassTurns(c.prospects)
		for _, t := range c.typeOrder {
			c.considerDetection(t)
			if outOfTurn, mustStart := !t.detection.MayStartJobs(), !t.detection.MayReserve(); outOfTurn != t.OutOfTurn || mustStart != t.MustStart {
				t.OutOfTurn, t.MustStart, changed = outOfTurn, mustStart, true
			}
			if t.Ready() > 0 {
				c.step.WakeBy(t.Rate.OpensAt())
			}
		}
		if round > 0 && !changed {
			return
		}
		if round == mostRounds {
			c.step.WakeBy(c.step.After(time.Second))
			return
		}
		c.line.Dispatch(c.awaited > 0, c.assign)
	}
}

func (c *Core) jobOf(waiting *line.Job) *job { return c.jobs.ByOrdinal(waiting.Ordinal).Job }

func (c *Core) assign(waiting *line.Job, offers []*placement.Offer) {
	j := c.jobOf(waiting)
	if !c.mayStart(j) {
		return
	}
	t, asked, workers := c.typeOf(j), waiting.Placement(), make([]*worker, 0, 1)
	for _, offer := range offers {
		workers = append(workers, c.workers[offer.Worker.ID])
	}
	t.meter.Started(c.step.Since(j.Since()))
	bill := c.line.Start(waiting, offers)
	c.hints.forget(j)
	c.forgetExpiry(j)

	record := &pb.Attempt{
		Number: j.LastAttempt().GetNumber() + 1, Token: c.newToken(), Worker: workers[0].ID, StartedAt: c.step.Now,
		Gpus: uint32(bill.Request.GPUs), Service: t.Service, Request: bill.Request.Message(),
	}
	var detail string
	if asked.Need().Nodes > 0 {
		record.Gang, detail = formGang(record.Token, workers, c.newToken)
	}
	status := c.jobs.SetState(j, jobs.Assigned)
	forgetGang(status.Attempts)
	status.Attempts = append(status.Attempts[max(len(status.Attempts)-keptAttempts+1, 0):], record)
	status.Progress, status.Callers = nil, withCallers(status.Callers, workers)
	c.begin(j, t, workers, &bill)
	c.countStart(t)
	t.detection.JobStarted()
	t.patience, t.lastStartAt = patience{}, c.step.Now
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_JOB_ASSIGNED, "", detail)

	c.noteLength(j.Live.attempt)
	c.request(j.Live.attempt)
	for _, member := range j.Live.attempt.others() {
		c.request(member)
	}
}

// countStart is for the type's rate limit.
func (c *Core) countStart(t *jobType) {
	if t.Rate.Most == 0 {
		return
	}
	t.Rate.Add(c.step.Now)
	if c.saveType(t); t.unsavedStarts == nil {
		t.unsavedStarts = &pb.Ledger{Type: t.Name}
	}
	t.unsavedStarts.StartedAt = append(t.unsavedStarts.StartedAt, c.step.Now)
}

func (c *Core) tellOfQuota(waiting *line.Job, o placement.Obstacle) {
	c.jobs.Event(c.jobOf(waiting), pb.EventKind_EVENT_KIND_QUOTA_EXCEEDED, "", why.Quota(&o, c.config.Queue))
}

// A shipment is the execute request that an offer is getting in the present step.
type shipment struct {
	request *pb.Execute
	step    uint64
	size    int
	// message is its place in the output.
	message int
}

// request adds an attempt to what its worker is sent.
func (c *Core) request(a *attempt) {
	j, t, w := a.job, a.offer.jobType, a.offer.worker
	record := j.LastAttempt()
	assignment := &pb.Assignment{
		Token: a.token, Job: j.ID, Attempt: record.Number, Payload: j.Payload, Tenant: j.GivenTenant(),
		Priority: j.Priority, Needs: j.Options().GetNeeds(), Trace: j.Options().GetTrace(),
		AcceptFirst: j.Status().AvoidWorker != "" || j.Status().Interruptions > 0,
		Gpus:        record.Gpus, Request: record.Request, Nodes: uint32(len(a.gang)), Rank: uint32(a.rank),
	}
	if hasUnlistedNeeds(j) {
		assignment.UnlistedNeeds = new(uint32(len(j.Siblings().Needs())))
	} else if j.IsThen() {
		for _, sibling := range j.Siblings().Needs() {
			assignment.Needs = append(assignment.Needs, sibling.NameInFamily())
		}
	}
	if deadline := min(a.timeoutAt(), j.Live.run.deadline()); deadline != never {
		assignment.Timeout = durationpb.New(max(time.Duration(deadline-c.step.Now), time.Millisecond))
	}
	b := &a.offer.shipment
	if b.step != c.step.Number || b.size >= limits.Batch || b.request.Ahead != a.ahead {
		e := a.offer.edition
		*b = shipment{request: &pb.Execute{Epoch: c.config.Epoch, Config: e.config, Sensitive: e.sensitive, Context: c.record.Context, Instance: w.instance, DescriptorDigest: e.digest}, step: c.step.Number}
		if b.request.Ahead = a.ahead; a.ahead {
			w.holdsAhead = t
		}
		if t.policy.StopTimeout != settings.DefaultStopTimeout {
			b.request.StopTimeout = durationpb.New(t.policy.StopTimeout)
		}
		b.message = len(c.out.Messages)
		c.out.send(subjects.Execute, t, w, b.request)
	}
	if m := &c.out.Messages[b.message]; j.Stored() != nil {
		m.Stored = append(append(m.Stored, make([]*pb.StoredPayload, len(b.request.Assignments)-len(m.Stored))...), j.Stored())
	}
	b.request.Assignments = append(b.request.Assignments, assignment)
	b.size += j.PayloadSize() + len(j.ID) + len(j.Tenant()) + 96*(1+len(assignment.Needs)+len(record.Request.GetNamed())) + wire.TraceSize(assignment.Trace)
}
