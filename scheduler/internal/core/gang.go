package core

import (
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// A gang is assigned all its workers in one step, so no two can each hold a part
// and wait for the rest. It runs once every member has accepted, and ends with the last.
//
// When a member fails, the others are stopped and heard out first. The one that
// fails may only have noticed that another's worker died, and that spends no retry.

// memberPatience is how long members get to stop, past their stop_timeout and the time that it takes to miss a worker.
const memberPatience = 5 * time.Second

// formGang also describes the gang, for an event.
func formGang(firstToken uint64, workers []*worker, newToken func() uint64) (*pb.Gang, string) {
	gang, names := &pb.Gang{}, make([]string, len(workers))
	for rank, w := range workers {
		member := &pb.Member{Worker: w.ID, Token: firstToken}
		if rank > 0 {
			member.Token = newToken()
		}
		gang.Members, names[rank] = append(gang.Members, member), w.ID
	}
	return gang, limits.Clip("a gang on "+strings.Join(names, ", "), limits.Error)
}

// forgetGang keeps a job's record small, before it gets another attempt.
func forgetGang(attempts []*pb.Attempt) {
	if last := len(attempts) - 1; last >= 0 && attempts[last].Gang != nil {
		attempts[last] = proto.CloneOf(attempts[last])
		attempts[last].Gang = nil
	}
}

// workersOf returns the workers of a stored attempt, as begin takes them.
func workersOf(record *pb.Attempt, known map[string]*worker) ([]*worker, error) {
	members := record.GetGang().GetMembers()
	if members == nil {
		members = []*pb.Member{{Worker: record.GetWorker()}}
	}
	workers := make([]*worker, len(members))
	for rank, member := range members {
		if member.Ended {
			continue
		}
		if workers[rank] = known[member.Worker]; workers[rank] == nil {
			return nil, fmt.Errorf("is on the unknown worker %s", member.Worker)
		}
	}
	return workers, nil
}

// others lists the rest of an attempt's gang that has not ended.
func (a *attempt) others() (live []*attempt) {
	for _, member := range a.gang {
		if member != nil && member != a && member.job != nil {
			live = append(live, member)
		}
	}
	return live
}

// mustStop reports whether another member of the attempt's gang has failed.
func (a *attempt) mustStop() bool { return a.gang != nil && a.job.LastAttempt().Gang.FailedAt != 0 }

// firstToFail is the worker of the member that did, or "".
func (a *attempt) firstToFail() string {
	for _, member := range a.gang {
		if member != nil && member.failedFirst {
			return member.offer.worker.ID
		}
	}
	return ""
}

// joinGang takes a member's acceptance, and returns its Start once all have accepted.
func (c *Core) joinGang(a *attempt, address string) *pb.Start {
	if a.gang == nil || address == "" || a.mustStop() {
		return nil
	}
	j := a.job
	if j.State() == jobs.Assigned {
		// Acceptances are not stored one by one, since members repeat them.
		if a.address = limits.Clip(address, limits.Label); len(a.unaccepted()) > 0 {
			return nil
		}
		c.accept(j)
		for _, member := range append(a.others(), a) {
			j.LastAttempt().Gang.Members[member.rank].Address = member.address
			c.watch(member)
		}
	}
	start := &pb.Start{Token: a.token}
	for _, member := range j.LastAttempt().Gang.Members {
		start.Peers = append(start.Peers, member.Address)
	}
	return start
}

func (a *attempt) unaccepted() (workers []string) {
	for _, member := range append(a.others(), a) {
		if member.address == "" {
			workers = append(workers, member.offer.worker.ID)
		}
	}
	return workers
}

// memberEnded returns how the whole gang has ended, or nil while it waits for others.
func (c *Core) memberEnded(a *attempt, completion *pb.Completion) *pb.Completion {
	j, others, outcome := a.job, a.others(), completion.Outcome
	if outcome != pb.Outcome_OUTCOME_COMPLETED && outcome != pb.Outcome_OUTCOME_FAILED && outcome != pb.Outcome_OUTCOME_ABORTED {
		return completion
	}
	c.jobs.Edit(j)
	gang := j.LastAttempt().Gang
	if gang.Members[a.rank].Ended = true; a.rank == 0 {
		gang.Result, gang.Children = completion.Result, completion.Children
	}
	if outcome != pb.Outcome_OUTCOME_COMPLETED && gang.FailedAt == 0 {
		gang.Failure = limits.Clip(fmt.Sprintf("rank %d on %s: %s", a.rank, a.offer.worker.ID, failureOf(completion)), limits.Error)
		gang.FailedAt, gang.Aborted, a.failedFirst = c.step.Now, outcome == pb.Outcome_OUTCOME_ABORTED, true
		for _, other := range others {
			c.recall(other, fmt.Sprintf("rank %d has failed", a.rank))
			c.watch(other)
		}
	}
	switch {
	case len(others) > 0:
		c.retire(a)
		j.Live.attempt = others[0]
		return nil
	case gang.Aborted:
		return &pb.Completion{Outcome: pb.Outcome_OUTCOME_ABORTED, Error: gang.Failure}
	case gang.FailedAt != 0:
		return &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: gang.Failure}
	}
	return &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: gang.Result, Children: gang.Children}
}

// whyNotUnderWay says what a job waits for after its dispatch, if anything.
func (a *attempt) whyNotUnderWay() string {
	switch record := a.job.LastAttempt(); {
	case a.mustStop():
		return "its other members are stopping, after a failure of " + limits.Clip(record.Gang.Failure, limits.Note)
	case a.gang != nil && a.job.State() == jobs.Assigned:
		return fmt.Sprintf("no member starts until %s accepted; after its gang_timeout of %s it is tried again",
			limits.Clip(strings.Join(a.unaccepted(), ", "), limits.Note)+" has", spelling.FormatDuration(a.offer.jobType.policy.GangTimeout))
	case a.ahead && a.job.State() == jobs.Assigned:
		return fmt.Sprintf("worker %s holds it behind other short jobs, and starts it or hands it back within %s", record.Worker, limits.AheadTime)
	case a.service() && record.Endpoint == "":
		return "it has no endpoint until its health check passes"
	}
	return ""
}
