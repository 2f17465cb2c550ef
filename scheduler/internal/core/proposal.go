package core

import (
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/subjects"
)

// Propose takes a batch from a detector.
func (c *Core) Propose(name subjects.Worker, batch *pb.Proposals) *pb.ProposalsReply {
	var r *run
	w := c.sender(name)
	if w != nil {
		r = w.detections[batch.Token]
	}
	if r != nil {
		maskProposals(w.offerOf(r.jobType).mask(), batch)
		if r.Take(batch, proposalsOf{c, r}); r.Summary().State == detection.Waiting {
			c.rest(w.offerOf(r.jobType), "")
		}
		c.followRun(r)
	}
	return &pb.ProposalsReply{Epoch: c.config.Epoch, Stop: r == nil || r.detector == nil}
}

// proposalsOf is the detection.Jobs of a run.
type proposalsOf struct {
	core *Core
	run  *run
}

func (p proposalsOf) Check(tenant string) error {
	return p.core.beyondQuota(p.run.jobType.Name, tenant, &placement.Ask{})
}

func (p proposalsOf) Twin(dedupeKey string) (live, inRun bool) {
	twin := p.core.jobs.Twin(p.run.jobType.Name, "", "", dedupeKey)
	return twin != nil, twin != nil && twin.Live.run != nil
}

func (p proposalsOf) Room(proposal *pb.Proposal) (inQueue, forTenant error) {
	more := demandOf(proposal.Tenant, proposal.Payload, proposal.DedupeKey, proposal.Summary)
	return p.core.roomInQueue(p.run.Summary().RequestedBy, more), p.core.roomForTenant(p.run.Summary().RequestedBy, proposal.Tenant, more)
}

func (p proposalsOf) Create(proposal *pb.Proposal) {
	summary := p.run.Summary()
	p.core.create(&pb.JobSpec{
		Id: p.core.config.NewID(), Type: summary.Type, Tenant: proposal.Tenant, Priority: proposal.Priority, Payload: proposal.Payload,
		SubmittedBy: summary.RequestedBy,
		Options:     &pb.JobOptions{DedupeKey: proposal.DedupeKey, Summary: proposal.Summary, Run: summary.Id},
	})
}
