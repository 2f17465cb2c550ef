package detection

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	shownRuns  = 3
	shownBytes = 16 << 20
)

// shownProposals is what a manual run found, for whoever asked for it.
type shownProposals struct {
	proposals []*pb.Proposal
	size      int
	// seen stands in for the ledger in a preview, which must leave no mark. It is nil if nothing is kept.
	seen map[uint64]struct{}
}

func (r *Run) keepProposals() {
	t := r.Type
	r.shown, t.shown = shownProposals{seen: map[uint64]struct{}{}}, append(t.shown, r)
	for len(t.shown) > shownRuns && !t.shown[0].Active() {
		t.shown[0].shown = shownProposals{}
		t.shown = slices.Delete(t.shown, 0, 1)
	}
}

// Detail returns the run with a page of its proposals.
func (r *Run) Detail(offset int) *pb.RunDetail {
	detail, size := &pb.RunDetail{Run: proto.CloneOf(r.Summary())}, 0
	for _, proposal := range r.shown.proposals[min(offset, len(r.shown.proposals)):] {
		if size >= limits.Batch {
			break
		}
		detail.Proposals, size = append(detail.Proposals, proposal), size+proto.Size(proposal)
	}
	return detail
}

// Jobs is what a run needs of the queue to make jobs of its proposals. The core has it, and tests.
type Jobs interface {
	// Check returns an error for a job that could never run.
	Check(*pb.NewJob) error
	// Twin reports whether a live job has a dedupe key, and whether that job belongs to a run that is active.
	Twin(dedupeKey string) (live, inRun bool)
	// Absorb reports whether that live job stands for a new one. Unless this is a preview, it may get the new one's payload.
	Absorb(job *pb.NewJob, preview bool) bool
	// Room returns why the queue, and why the tenant, has no room for another job.
	Room(*pb.NewJob) (inQueue, forTenant error)
	Create(job *pb.NewJob, summary string)
}

// Take takes a batch from the detector, and may end the detection. A batch that comes twice counts once.
func (r *Run) Take(batch *pb.Proposals, jobs Jobs) {
	if batch.Batch != 0 && batch.Batch <= r.Record.Batch {
		return
	}
	r.Record.Batch = batch.Batch
	r.save()
	r.addToLog(batch.Log)
	for _, proposal := range batch.Proposals {
		if !r.consider(proposal, jobs) {
			r.EndDetection("")
			return
		}
	}
	switch {
	case batch.HandedBack:
		r.HandBack()
	case batch.Error != "" && r.Deadline() <= r.Type.queue.step.Now:
		r.EndDetection(r.Overtime())
	case batch.Done:
		r.EndDetection(limits.Clip(batch.Error, limits.Error))
	}
}

func (r *Run) addToLog(lines []string) {
	summary := r.Summary()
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
func (r *Run) consider(proposal *pb.Proposal, jobs Jobs) bool {
	summary := r.Summary()
	summary.Proposed++
	err := api.CheckProposal(proposal)
	proposal.Payload, proposal.Summary = cmp.Or(proposal.Payload, "{}"), limits.Clip(proposal.Summary, limits.Note)
	if proposal.DedupeKey = cmp.Or(proposal.DedupeKey, proposal.Options.GetDedupeKey()); proposal.DedupeKey == "" {
		proposal.DedupeKey = fmt.Sprintf("payload:%.16x", sha256.Sum256([]byte(proposal.Payload)))
	}
	job := api.ProposedJob(proposal)
	if job.Type = summary.Type; err == nil {
		err = jobs.Check(job)
	}
	if err != nil {
		// One bad proposal fails the run, and does not hold up the good ones.
		summary.Error = cmp.Or(summary.Error, fmt.Sprintf("proposal %d was refused: %v", summary.Proposed, err))
		return true
	}
	key := hashKey(proposal.DedupeKey)
	if r.isDuplicate(key, job, jobs) {
		summary.Duplicates++
		return true
	}
	full, tenantFull := jobs.Room(job)
	switch {
	case r.Preview():
		full = nil
	case full == nil && tenantFull != nil:
		// Other tenants' proposals go on, and the run's failure has this one found again.
		summary.Error = cmp.Or(summary.Error, tenantFull.Error())
		return true
	case full != nil && summary.Jobs == 0:
		// With no job to wait for, a follow-up would come at once, and for nothing.
		summary.Error = full.Error()
		return false
	}
	if summary.Cut = full != nil || int(summary.Jobs) >= r.Type.policy.MaxJobsPerDetection; summary.Cut {
		return false
	}

	summary.Jobs++
	if shown := &r.shown; shown.seen != nil && shown.size < shownBytes {
		shown.proposals, shown.size = append(shown.proposals, proposal), shown.size+proto.Size(proposal)+64
	}
	if r.Preview() {
		r.shown.seen[key] = struct{}{}
	} else {
		r.Type.take(key)
		jobs.Create(job, proposal.Summary)
	}
	return true
}

func (r *Run) isDuplicate(key uint64, job *pb.NewJob, jobs Jobs) bool {
	t, seen := r.Type, r.Type.ledger.taken
	if r.Preview() {
		seen = r.shown.seen
	}
	if _, again := seen[key]; again {
		return true
	}
	live, inRun := jobs.Twin(job.DedupeKey)
	if live && !jobs.Absorb(job, r.Preview()) {
		return false
	}
	cooldown, cooling := t.coolingDown(key)
	if unsure := live && !inRun || !live && cooling && cooldown.undone; unsure && !r.Preview() {
		// No run will tell whether this work gets done, so the next detection must look as far back as this one.
		t.Record.SeriesFailed = true
		t.save()
	}
	return live || cooling
}
