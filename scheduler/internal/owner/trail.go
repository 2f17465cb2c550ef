package owner

import (
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	// While the queue is busy, a live job waits for up to trailTime, in case it ends meanwhile and so needs only one write.
	trailTime = 5 * time.Second
	// A queue is busy until calmAfter has passed with no round of busyRound changes.
	busyRound = 500
	calmAfter = time.Second
	// mostTrailing bounds the memory of those that wait, and trailSlice how many of them one round writes.
	mostTrailing = 250_000
	trailSlice   = 10_000
)

// A trail has the latest state of each job that the view lacks.
type trail struct {
	byID map[string]*trackedJob
	// ended are due at once. live is in the order of their first change, and may have some that have been taken since.
	ended, live []*trackedJob
	busyAt      time.Time
	// urgent is the commit through which nothing may wait.
	urgent uint64
}

type trackedJob struct {
	id string
	// record is nil for a job that was forgotten.
	record *pb.Job
	// first is the earliest change that the view lacks.
	first *changeTime
	ended bool
}

type changeTime struct {
	commit uint64
	at     time.Time
}

// add takes the commits of one round.
func (t *trail) add(round []viewChanges, now time.Time) {
	count := 0
	for _, changes := range round {
		count += len(changes.jobs) + len(changes.forgotten)
	}
	if count >= busyRound {
		t.busyAt = now
	}
	for _, changes := range round {
		when := &changeTime{changes.commit, now}
		for _, job := range changes.jobs {
			t.note(job.Spec.Id, job, when)
		}
		for _, id := range changes.forgotten {
			t.note(id, nil, when)
		}
	}
}

func (t *trail) note(id string, record *pb.Job, when *changeTime) {
	job, ended := t.byID[id], record == nil || record.Status.GetState().Final()
	if job == nil {
		if job = (&trackedJob{id: id, first: when}); t.byID == nil {
			t.byID = map[string]*trackedJob{}
		}
		if t.byID[id] = job; !ended {
			t.live = append(t.live, job)
		}
	}
	if job.record = record; ended && !job.ended {
		job.ended, t.ended = true, append(t.ended, job)
	}
}

// takeDue visits the jobs that are to be written now, and reports whether more are due already.
func (t *trail) takeDue(now time.Time, write func(*trackedJob) error) (more bool, err error) {
	take := func(job *trackedJob) error {
		delete(t.byID, job.id)
		err := write(job)
		job.id, job.record = "", nil
		return err
	}
	for _, job := range t.ended {
		if err := take(job); err != nil {
			return false, err
		}
	}
	t.ended = nil
	for budget := trailSlice; len(t.live) > 0; t.live[0], t.live = nil, t.live[1:] {
		switch job := t.live[0]; {
		case job.ended:
			continue
		case len(t.byID) > mostTrailing:
		case job.first.commit > t.urgent && now.Sub(job.first.at) < trailTime && t.busy(now):
			return false, nil
		case budget <= 0:
			return true, nil
		}
		if budget, err = budget-1, take(t.live[0]); err != nil {
			return false, err
		}
	}
	if t.live = nil; !t.busy(now) {
		// Only a busy queue keeps its memory for the next round.
		t.byID = nil
	}
	return false, nil
}

func (t *trail) busy(now time.Time) bool { return now.Sub(t.busyAt) < calmAfter }

// through returns the last commit of which nothing waits, after takeDue.
func (t *trail) through(latest uint64) uint64 {
	if len(t.live) > 0 {
		return t.live[0].first.commit - 1
	}
	return latest
}
