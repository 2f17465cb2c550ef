package core

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const (
	shownRuns  = 3
	shownBytes = 16 << 20
)

// shownProposals is what a manual run found, for whoever asked for it.
type shownProposals struct {
	wanted    bool
	proposals []*pb.Proposal
	size      int
	// seen stands in for the ledger in a preview, which must leave no mark.
	seen map[uint64]struct{}
}

func (c *Core) showProposalsOf(r *run) {
	r.shown = shownProposals{wanted: true, seen: map[uint64]struct{}{}}
	runs := &r.kind.runs
	runs.shown = append(runs.shown, r)
	for len(runs.shown) > shownRuns && !runs.shown[0].active() {
		runs.shown[0].shown = shownProposals{}
		runs.shown = slices.Delete(runs.shown, 0, 1)
	}
}

// Propose takes a batch from a detector. A batch that comes twice counts once.
func (c *Core) Propose(name subjects.Worker, batch *pb.Proposals) *pb.ProposalsReply {
	var r *run
	if w := c.sender(name); w != nil {
		r = w.detections[batch.Token]
	}
	if r != nil && (batch.Batch == 0 || batch.Batch > r.record.Batch) {
		r.record.Batch = batch.Batch
		c.takeBatch(r, batch)
	}
	return &pb.ProposalsReply{Epoch: c.config.Epoch, Stop: r == nil || r.detector == nil}
}

func (c *Core) takeBatch(r *run, batch *pb.Proposals) {
	c.saveRun(r)
	r.addToLog(batch.Log)
	for _, proposal := range batch.Proposals {
		if !c.consider(r, proposal) {
			c.endDetection(r, "")
			return
		}
	}
	switch {
	case batch.HandedBack:
		c.handBackDetection(r)
	case batch.Error != "" && r.deadline() <= c.now:
		c.endDetection(r, r.overtime())
	case batch.Done:
		c.endDetection(r, limits.Clip(batch.Error, limits.Error))
	}
}

func (r *run) addToLog(lines []string) {
	summary := r.run()
	for _, line := range lines {
		switch {
		case len(summary.Log) < limits.RunLogLines:
			summary.Log = append(summary.Log, limits.Clip(line, limits.Note))
		case len(summary.Log) == limits.RunLogLines:
			summary.Log = append(summary.Log, "… the rest is in the log of the worker "+summary.Worker)
		}
	}
}

// consider makes a job of a proposal that is new, and reports whether the run has room for more.
func (c *Core) consider(r *run, proposal *pb.Proposal) bool {
	kind, summary := r.kind, r.run()
	summary.Proposed++
	if err := cmp.Or(api.CheckProposal(proposal), c.beyondQuota(kind.name, proposal.Tenant, ask{})); err != nil {
		// One bad proposal fails the run, and does not hold up the good ones.
		summary.Error = cmp.Or(summary.Error, fmt.Sprintf("proposal %d was refused: %v", summary.Proposed, err))
		return true
	}
	proposal.Payload, proposal.Summary = cmp.Or(proposal.Payload, "{}"), limits.Clip(proposal.Summary, limits.Note)
	if proposal.DedupeKey == "" {
		proposal.DedupeKey = fmt.Sprintf("payload:%.16x", sha256.Sum256([]byte(proposal.Payload)))
	}
	key, seen := hashKey(proposal.DedupeKey), kind.ledger.taken
	if r.preview() {
		seen = r.shown.seen
	}
	if _, again := seen[key]; again || kind.liveKeys[proposal.DedupeKey] != nil || c.coolingDown(kind, key) {
		summary.Duplicates++
		return true
	}
	full := c.roomInQueue(1)
	if r.preview() {
		full = nil
	} else if err := c.roomForTenant(proposal.Tenant, 1); err != nil && full == nil {
		// Other tenants' proposals go on, and the run's failure has this one found again.
		summary.Error = cmp.Or(summary.Error, err.Error())
		return true
	}
	if full != nil && summary.Jobs == 0 {
		// With no job to wait for, a follow-up would come at once, and for nothing.
		summary.Error = full.Error()
		return false
	}
	if summary.Cut = full != nil || int(summary.Jobs) >= kind.policy.MaxJobsPerDetection; summary.Cut {
		return false
	}

	summary.Jobs++
	if shown := &r.shown; shown.wanted && shown.size < shownBytes {
		shown.proposals = append(shown.proposals, proposal)
		shown.size += len(proposal.Payload) + len(proposal.DedupeKey) + len(proposal.Summary) + jobOverhead
	}
	if r.preview() {
		seen[key] = struct{}{}
		return true
	}
	c.take(kind, key)
	c.create(&pb.JobSpec{
		Id: c.config.NewID(), Type: kind.name, Tenant: proposal.Tenant, Priority: proposal.Priority, Payload: proposal.Payload,
		SubmittedBy: summary.RequestedBy,
		Options:     &pb.JobOptions{DedupeKey: proposal.DedupeKey, Summary: proposal.Summary, Run: summary.Id},
	})
	return true
}
