package core

import (
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const keptAttempts = 20

// A batch is the execute request that an offer is getting in the present step.
type batch struct {
	request *pb.Execute
	step    uint64
	size    int
}

func (c *Core) assign(j *job, crew []*worker) {
	d := j.lane.route.demand()
	charged := c.chargeStart(j.lane, d)
	c.meterStart(j)
	c.dequeue(j)
	for _, w := range crew {
		w.lastUsed = c.serial
	}

	record := &pb.Attempt{
		Number: j.lastAttempt().GetNumber() + 1, Token: c.newToken(), Worker: crew[0].id, StartedAt: c.now, Gpus: uint32(d.gpus), Service: d.service,
	}
	var detail string
	if d.nodes > 0 {
		record.Gang, detail = c.formGang(record.Token, crew)
	}
	status := c.setState(j, assigned)
	forgetGang(status.Attempts)
	status.Attempts = append(status.Attempts[max(len(status.Attempts)-keptAttempts+1, 0):], record)
	status.Progress, status.Callers = nil, withCallers(status.Callers, crew)
	c.begin(j, crew, charged)
	c.countStart(j.kind)
	c.noteWave(j.kind)
	c.jobEvent(j, pb.EventKind_EVENT_KIND_JOB_ASSIGNED, "", detail)

	c.request(j.attempt)
	for _, member := range j.attempt.others() {
		c.request(member)
	}
}

// request adds an attempt to what its worker is sent.
func (c *Core) request(a *attempt) {
	j, w := a.job, a.offer.worker
	assignment := &pb.Assignment{
		Token: a.token, Job: j.id, Attempt: j.lastAttempt().Number, Payload: j.payload, Tenant: j.origin.Value().tenant,
		Priority: j.priority, Needs: j.options().GetNeeds(), Trace: j.options().GetTrace(),
		AcceptFirst: j.status.AvoidWorker != "" || j.status.Interruptions > 0,
		Gpus:        uint32(a.gpus), Nodes: uint32(len(a.gang)), Rank: uint32(a.rank),
	}
	if deadline := min(a.timeoutAt(), j.run.deadline()); deadline != never {
		assignment.Timeout = durationpb.New(max(time.Duration(deadline-c.now), time.Millisecond))
	}
	b := &a.offer.batch
	if b.step != c.step || b.size >= limits.Batch {
		*b = batch{request: &pb.Execute{Epoch: c.config.Epoch, Config: j.kind.config, Context: c.record.Context, Instance: w.instance}, step: c.step}
		c.send(subjects.Execute, j.kind, w, b.request)
	}
	b.request.Assignments = append(b.request.Assignments, assignment)
	b.size += len(assignment.Payload) + len(j.id) + len(j.tenant()) + 64*(1+len(assignment.Needs)) + wire.TraceSize(assignment.Trace)
}
