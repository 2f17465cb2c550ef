package tally

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const (
	pending   = pb.JobState_JOB_STATE_PENDING
	completed = pb.JobState_JOB_STATE_COMPLETED
	canceled  = pb.JobState_JOB_STATE_CANCELED
)

var endings = map[pb.EventKind]pb.JobState{
	pb.EventKind_EVENT_KIND_JOB_COMPLETED: completed, pb.EventKind_EVENT_KIND_JOB_FAILED: pb.JobState_JOB_STATE_FAILED,
	pb.EventKind_EVENT_KIND_JOB_CANCELED: canceled, pb.EventKind_EVENT_KIND_JOB_STALE: pb.JobState_JOB_STATE_STALE,
}

func shelfFor(state pb.JobState) pb.Shelf {
	if state == completed || state == canceled {
		return Done
	}
	return Failed
}

// A survivor is a job that is kept. It stays at its place in history if it has one, and else goes into the commit.
type survivor struct {
	place
	ordinal uint64
	at      int64
	record  *pb.Job
}

// chooseJobs keeps the latest record of each job, wherever that was found.
func (r *repair) chooseJobs() {
	for _, job := range r.shelved {
		r.ordinal = max(r.ordinal, job.ordinal)
		if _, withdrawn := r.withdrawn[job.place]; !withdrawn {
			r.offer(job.id, &survivor{job.place, job.ordinal, job.at, job.record})
		}
	}
	for _, job := range r.ended {
		at := place{job.Status.Shelf, job.Status.Position}
		if _, withdrawn := r.withdrawn[at]; !withdrawn {
			r.offer(job.Spec.Id, &survivor{at, job.Spec.Ordinal, job.Status.ShelvedAt, job})
		}
	}
	for _, job := range inOrder(r.live) {
		r.offer(job.Spec.Id, &survivor{ordinal: job.Spec.Ordinal, at: changedAt(job), record: job})
	}
	for id, job := range r.jobs {
		switch {
		case job.position == 0:
		case job.position <= r.forgotten[job.shelf]:
			delete(r.jobs, id)
			delete(r.latest, id)
		case !r.tally.history[job.shelf].has(job.position):
			job.place = place{}
		}
	}
	slices.SortStableFunc(r.tracked, func(a, b *pb.Job) int {
		return cmp.Or(cmp.Compare(a.Spec.SubmittedAt, b.Spec.SubmittedAt), cmp.Compare(a.Spec.Id, b.Spec.Id))
	})
	for _, job := range r.tracked {
		r.adopt(job)
	}
}

// offer prefers the earlier offer if nothing tells the two apart.
func (r *repair) offer(id string, job *survivor) {
	if old := r.jobs[id]; old == nil || cmp.Or(cmp.Compare(job.ordinal, old.ordinal), cmp.Compare(job.at, old.at)) > 0 {
		r.jobs[id] = job
	}
}

// adopt takes from the view a job that is found nowhere else, or the end of one that is live.
func (r *repair) adopt(job *pb.Job) {
	live, known := r.pipelines[job.Spec.Options.GetPipeline()]
	switch old := r.jobs[job.Spec.Id]; {
	case known && !live && !job.Status.GetState().Final():
		// Its pipeline has ended, so the view is behind.
	case old == nil:
		r.ordinal++
		job.Spec.Ordinal = r.ordinal
		r.jobs[job.Spec.Id] = &survivor{ordinal: r.ordinal, at: changedAt(job), record: job}
	case old.position == 0 && old.record.Spec.SubmittedAt == job.Spec.SubmittedAt && job.Status.GetState().Final() && changedAt(job) > old.at:
		old.record, old.at = &pb.Job{Spec: old.record.Spec, Status: job.Status}, changedAt(job)
	}
}

// settleJobs leaves each job in a state that the others agree with.
func (r *repair) settleJobs() {
	open := map[string]bool{}
	for _, job := range r.jobs {
		if job.position == 0 && job.record.Spec.Options.GetPipeline() != "" && !job.record.Status.GetState().Final() {
			open[job.record.Spec.Options.Pipeline] = true
		}
	}
	workers := map[string]bool{}
	for _, record := range r.commit.Workers {
		workers[subjects.Worker(record.Name).ID()] = true
	}
	for _, job := range r.jobs {
		if job.record != nil && open[job.record.Spec.Options.GetPipeline()] {
			// The steps of a pipeline leave the journal together.
			job.place = place{}
		}
	}
	settled := map[*survivor]bool{}
	for _, job := range r.rewritten() {
		r.settle(job, workers, settled)
	}
}

func (r *repair) rewritten() (jobs []*survivor) {
	for _, job := range r.jobs {
		if job.position == 0 {
			jobs = append(jobs, job)
		}
	}
	slices.SortFunc(jobs, func(a, b *survivor) int { return cmp.Compare(a.ordinal, b.ordinal) })
	return jobs
}

func (r *repair) settle(job *survivor, workers map[string]bool, settled map[*survivor]bool) {
	if settled[job] {
		return
	}
	settled[job] = true
	spec, status := job.record.Spec, cmp.Or(job.record.Status, &pb.JobStatus{})
	job.record.Status, status.Ordinal, status.State = status, spec.Ordinal, max(status.State, pending)
	status.Shelf, status.Position = pb.Shelf_SHELF_UNSPECIFIED, 0

	var obstacle string
	waits, options := false, spec.Options
	for _, need := range slices.Clone(options.GetNeeds()) {
		parent := r.jobs[api.StepID(options.Pipeline, need)]
		if parent == nil || parent.position != 0 || parent.record.Spec.Options.GetPipeline() != options.Pipeline {
			if obstacle = fmt.Sprintf("it needs step %q, which was lost to damaged storage", need); parent == nil || !status.State.Final() {
				options.Needs = slices.DeleteFunc(options.Needs, func(name string) bool { return name == need })
			}
			continue
		}
		r.settle(parent, workers, settled)
		if state := parent.record.Status.State; state.Final() && state != completed {
			obstacle = fmt.Sprintf("it needs step %q, which did not complete", need)
		} else {
			waits = waits || state != completed
		}
	}
	last := r.latest[spec.Id]
	switch state, ended := endings[last.kind]; {
	case status.State.Final():
	// One that completed runs again, since its result is gone.
	case ended && state != completed && last.at >= job.at:
		r.closeAttempt(status)
		status.State, status.FinishedAt, status.Error = state, last.at, "the reason was lost to damaged storage"
	case obstacle != "":
		r.closeAttempt(status)
		status.State, status.FinishedAt, status.Error = canceled, r.Now.UnixNano(), obstacle
		r.emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_JOB_CANCELED, Job: spec.Id, Type: spec.Type, Tenant: cmp.Or(spec.Tenant, api.DefaultTenant), Detail: obstacle})
	case status.State != pending && (waits || !isHeld(status, workers)):
		r.closeAttempt(status)
		status.State = pending
	}
}

// isHeld reports whether a job's attempt is on workers that the queue knows.
func isHeld(status *pb.JobStatus, workers map[string]bool) bool {
	if len(status.Attempts) == 0 {
		return false
	}
	last := status.Attempts[len(status.Attempts)-1]
	return last.Token != 0 && workers[last.Worker] && !slices.ContainsFunc(last.Gang.GetMembers(), func(m *pb.Member) bool { return !workers[m.Worker] })
}

func (r *repair) closeAttempt(status *pb.JobStatus) {
	if n := len(status.Attempts); n > 0 && status.Attempts[n-1].FinishedAt == 0 {
		last := status.Attempts[n-1]
		last.FinishedAt, last.Error, last.Gang = r.Now.UnixNano(), "the queue was repaired", nil
	}
}

// writeJobs withdraws from history what is out of date there, and shelves what has ended.
func (r *repair) writeJobs() *pb.Repair {
	for _, job := range r.shelved {
		if kept := r.jobs[job.id]; job.position > r.forgotten[job.shelf] && !r.withdrawn[job.place] && (kept == nil || kept.place != job.place) {
			r.written[job.shelf]++
			r.withdrawn[job.place] = true
			r.commit.Withdrawals = append(r.commit.Withdrawals, &pb.Withdrawal{Shelf: job.shelf, Position: r.written[job.shelf], Withdrawn: job.position})
		}
	}
	jobs, families := r.rewritten(), map[string][]*pb.JobStatus{}
	familyOf := func(job *survivor) string {
		return cmp.Or(job.record.Spec.Options.GetPipeline(), " "+job.record.Spec.Id)
	}
	for _, job := range jobs {
		families[familyOf(job)] = append(families[familyOf(job)], job.record.Status)
	}
	report := &pb.Repair{}
	for _, job := range jobs {
		if !job.record.Status.State.Final() {
			report.LiveJobs++
		}
		r.shelve(families[familyOf(job)])
		delete(families, familyOf(job))
		r.commit.Specs, r.commit.Statuses = append(r.commit.Specs, job.record.Spec), append(r.commit.Statuses, job.record.Status)
	}
	report.FinishedJobs = uint64(len(r.jobs)) - report.LiveJobs
	return report
}

func (r *repair) shelve(family []*pb.JobStatus) {
	shelf := Done
	for _, status := range family {
		if !status.State.Final() {
			for _, status := range family {
				status.ShelvedAt = 0
			}
			return
		}
		shelf = max(shelf, shelfFor(status.State))
	}
	for _, status := range family {
		r.written[shelf]++
		status.Shelf, status.Position, status.ShelvedAt = shelf, r.written[shelf], cmp.Or(status.ShelvedAt, status.FinishedAt, r.Now.UnixNano())
	}
}
