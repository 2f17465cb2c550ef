package owner

import (
	"fmt"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func changed(commit uint64, state pb.JobState, prefix string, count int) []viewChanges {
	changes := viewChanges{commit: commit}
	for i := range count {
		changes.jobs = append(changes.jobs, &pb.Job{Spec: &pb.JobSpec{Id: fmt.Sprint(prefix, i)}, Status: &pb.JobStatus{State: state}})
	}
	return []viewChanges{changes}
}

func TestLiveJobsTrailOnlyWhileTheQueueIsBusyAndHoldTheCheckpointBack(t *testing.T) {
	const pending, completed = pb.JobState_JOB_STATE_PENDING, pb.JobState_JOB_STATE_COMPLETED
	var tr trail
	now := time.Now()
	want := func(writes int, through uint64) {
		t.Helper()
		expect.Must(tr.takeDue(now, func(*trackedJob) error {
			writes--
			return nil
		}))
		expect.Equal(t, fmt.Sprint(writes, tr.through(99)), fmt.Sprint(0, through))
	}
	tr.add(changed(1, pending, "quiet", 3), now)
	want(3, 99)

	tr.add(changed(2, pending, "short", busyRound), now)
	tr.add(changed(3, pending, "long", 2), now)
	want(0, 1)
	tr.add(changed(4, completed, "short", busyRound), now)
	want(busyRound, 2)

	now = now.Add(trailTime)
	tr.add(changed(5, pending, "later", busyRound), now)
	tr.add(changed(6, pending, "last", 1), now)
	want(2, 4)
	tr.urgent = 5
	want(busyRound, 5)
	now = now.Add(calmAfter)
	want(1, 99)

	// A job that ends and is retried in one round is written once, as it is now.
	tr.add(append(changed(7, completed, "again", 1), changed(8, pending, "again", 1)...), now)
	want(1, 99)
}
