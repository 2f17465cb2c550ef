package core

import (
	"cmp"

	"github.com/muster/muster/internal/api"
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

func (p proposalsOf) caller() string { return p.run.Summary().RequestedBy }

func (p proposalsOf) Check(job *pb.NewJob) error {
	err := cmp.Or(p.core.beyondQuota(job.Type, job.Tenant, new(placement.AskIn(job))), p.core.checkBatch(p.caller(), job.Batch))
	if err == nil && api.JobNeedsRelease2(job) && !p.run.Preview() {
		return p.core.useNewFormat()
	}
	return err
}

func (p proposalsOf) Twin(dedupeKey string) (live, inRun bool) {
	twin := p.core.jobs.Twin(p.run.jobType.Name, "", "", dedupeKey)
	return twin != nil, twin != nil && twin.Live.run != nil
}

func (p proposalsOf) Absorb(job *pb.NewJob, preview bool) bool {
	twin, replaces := p.core.twinOf("", job)
	if replaces && !preview {
		p.core.replace(twin, p.caller(), job)
	}
	return twin != nil
}

func (p proposalsOf) Room(job *pb.NewJob) (inQueue, forTenant error) {
	in := intake{caller: p.caller()}
	p.core.weigh(&in, job)
	return p.core.roomBesideTenants(&in), p.core.roomForTenant(in.caller, job.Tenant, in.all)
}

func (p proposalsOf) Create(job *pb.NewJob, summary string) {
	spec := p.core.specFor(p.caller(), job)
	spec.Options.Summary, spec.Options.Run = summary, p.run.Summary().Id
	p.core.create(spec)
}
