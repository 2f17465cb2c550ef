package core

import (
	"slices"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A job goes beyond its worker's slots only in a step in which the worker asked for that, and only if it is
// short and plain. Every other rule holds for it as if the worker had so many more slots.

// someShortJobs keeps a backlog of short jobs flowing, mixed with whatever else is in line.
func (m *model) someShortJobs(t *rapid.T) {
	job := &pb.NewJob{Tenant: pick(t, someTenants...), Priority: pick[int32](t, 0, 0, 5), ConcurrencyKey: pick(t, "", "", "k1")}
	batch := ofType(pick(t, someTypes[:2]...), proto.CloneOf(job), proto.CloneOf(job), proto.CloneOf(job), proto.CloneOf(job), proto.CloneOf(job), job)
	m.step(func(c *Core) { _, _ = c.Submit("tester", batch) })
	m.asksAhead = pick[uint32](t, 1, 3)
	defer func() { m.asksAhead = 0 }()
	for range pick(t, 1, 2, 4) {
		if held := m.held(); len(held) > 0 {
			m.report(pick(t, held...), proto.CloneOf(pick(t,
				&pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED}, &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED}, &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED},
				&pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, RunMicros: 1e6}, &pb.Completion{Outcome: pb.Outcome_OUTCOME_HANDED_BACK},
			)))
		}
	}
}

// stretchFor returns how many more slots a job's worker counts as having.
func (m *model) stretchFor(job *pb.Job, out Output) map[string]float64 {
	s := m.started[slices.IndexFunc(m.started, func(s start) bool { return s.Token == attemptOf(job).Token })]
	if !s.request.Ahead {
		return nil
	}
	if m.repaired && !slices.ContainsFunc(out.Messages, func(sent Message) bool { return sent.Body == s.request }) {
		// It went ahead earlier, and its end was lost.
		return map[string]float64{s.worker: 99}
	}
	policy, need := m.core.types[job.Spec.Type].policy, m.needOf(job)
	if m.askedAhead != s.worker || need.each != (amounts{slots: 1}) || need.nodes > 0 || policy.RateLimit.Count > 0 || policy.ExclusiveGroup != "" {
		m.t.Fatalf("%s is held ahead on %s, though %q asked: %s", job.Spec.Id, s.worker, m.askedAhead, wire.Readable(job))
	}
	for _, r := range m.reservations() {
		if slices.Contains(r.workers, s.worker) && r.each[slots] > 0 {
			m.t.Fatalf("%s is held ahead on %s, where %s has reserved", job.Spec.Id, s.worker, r.job.Spec.Id)
		}
	}
	return map[string]float64{s.worker: float64(m.asksAhead)}
}
