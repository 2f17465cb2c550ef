package core

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestMain(m *testing.M) { expect.RunSeeded(m) }

var (
	someTypes    = []string{"a", "b", "c"}
	someTenants  = []string{"", "t1", "t2"}
	somePolicies = []string{
		"enabled=false", "enabled=true", "enabled=true", "global_execution_concurrency=1", "global_execution_concurrency=3",
		"global_execution_concurrency=0", "per_worker_execution_concurrency=1", "per_worker_execution_concurrency=0",
		"key_concurrency=1", "key_concurrency=2", "key_concurrency=0", "rate_limit=2/10s", "rate_limit=none", "retry_limit=2",
		"retry_backoff_max=1m", "execution_timeout=8s", "progress_timeout=5s", "max_interruptions=0", "exclusive_group=g",
		"exclusive_group=g", "exclusive_group=none", "job_type_max_runtime=20s", "max_jobs_per_detection=2", "dedupe_cooldown=30s",
		"detection_interval=5s", "detection_timeout=4s", "detection_schedule=@every 7s",
	}
	someQueueSettings = []string{
		"aging_rate=1", "aging_rate=0", "starvation_threshold=4s", "starvation_boost=100", "max_finished=4", "max_finished=100",
		"retention=10s", "failed_retention=40s", "max_backlog=12", "max_backlog=1000",
	}
	someOutcomes = []pb.Outcome{
		pb.Outcome_OUTCOME_COMPLETED, pb.Outcome_OUTCOME_COMPLETED, pb.Outcome_OUTCOME_FAILED, pb.Outcome_OUTCOME_ABORTED,
		pb.Outcome_OUTCOME_SNOOZED, pb.Outcome_OUTCOME_AT_CAPACITY, pb.Outcome_OUTCOME_HANDED_BACK,
	}
)

func pick[T any](t *rapid.T, items ...T) T { return rapid.SampledFrom(items).Draw(t, "choice") }

func TestAnyHistoryKeepsTheLimitsLeaksNothingAndSurvivesAReload(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { someHistory(t).windDown() })
}

func someHistory(t *rapid.T) *model {
	m := newModel(t)
	m.join("w1", 2, "a+", "b")
	t.Repeat(map[string]func(*rapid.T){
		"submit": m.someSubmit, "submit again": m.someSubmit, "pipeline": m.somePipeline, "schedule": m.someSchedule,
		"report": m.someReport, "report again": m.someReport, "accept": m.someAcceptance, "cancel": m.someCancel, "retry": m.someRetry,
		"propose": m.someProposals, "detect": m.someDetect, "join": m.someJoin, "trouble": m.someTrouble,
		"policy": func(t *rapid.T) { m.setType(pick(t, someTypes...), pick(t, somePolicies...)) },
		"tenant": func(t *rapid.T) {
			m.setTenant(pick(t, someTenants...), pick(t, "weight=3", "max_running=1", "max_running=0"))
		},
		"queue":   func(t *rapid.T) { m.setQueue(pick(t, someQueueSettings...)) },
		"wait":    func(t *rapid.T) { m.advance(pick(t, time.Millisecond, time.Second, 4*time.Second, 17*time.Second)) },
		"storage": m.someStorage, "reload": func(*rapid.T) { m.reloadAndCompare() },
	})
	return m
}

func (m *model) someSubmit(t *rapid.T) {
	var jobs []*pb.NewJob
	for range pick(t, 1, 1, 4) {
		jobs = append(jobs, &pb.NewJob{
			Id: pick(t, "", "", "x", "y"), Tenant: pick(t, someTenants...), Priority: pick[int32](t, 0, 0, 5, -1),
			DedupeKey: pick(t, "", "", "k1"), ConcurrencyKey: pick(t, "", "k1", "k2"),
			Require: pick(t, nil, nil, map[string]string{"zone": "x"}), Delay: pick(t, nil, nil, durationpb.New(3*time.Second)),
		})
	}
	kind := pick(t, someTypes...)
	m.step(func(c *Core) { _, _ = c.Submit("tester", ofType(kind, jobs...)) })
}

func (m *model) somePipeline(t *rapid.T) {
	pipeline := &pb.NewPipeline{Id: pick(t, "", "p"), Tenant: pick(t, someTenants...)}
	for i := range pick(t, 2, 4) {
		step := &pb.NewStep{Name: fmt.Sprint("s", i), Type: pick(t, someTypes...)}
		for need := range i {
			if pick(t, true, false) {
				step.Needs = append(step.Needs, fmt.Sprint("s", need))
			}
		}
		pipeline.Steps = append(pipeline.Steps, step)
	}
	m.step(func(c *Core) { _, _ = c.SubmitPipeline("tester", pipeline) })
}

func (m *model) someSchedule(t *rapid.T) {
	schedule := &pb.Schedule{Name: "tick", Type: pick(t, someTypes...), Cron: "@every 6s", Overlap: pick(t, pb.Overlap_OVERLAP_SKIP, pb.Overlap_OVERLAP_ALLOW)}
	if pick(t, true, false) {
		m.step(func(c *Core) { expect.Must(c.AddSchedule("tester", schedule)) })
	} else {
		m.step(func(c *Core) { _ = c.RemoveSchedule("tester", "tick") })
	}
}

func (m *model) someReport(t *rapid.T) {
	if held := m.held(); len(held) > 0 {
		m.report(pick(t, held...), &pb.Completion{Outcome: pick(t, someOutcomes...), Snooze: durationpb.New(2 * time.Second)})
	}
}

func (m *model) someAcceptance(t *rapid.T) {
	if held := m.held(); len(held) > 0 {
		m.accept(pick(t, held...).Job, pick(t, nil, &pb.Progress{Percent: 50}))
	}
}

func (m *model) someID(t *rapid.T) string {
	ids := []string{"none"}
	for _, job := range inOrder(m.jobs) {
		ids = append(ids, job.Spec.Id)
	}
	return pick(t, ids...)
}

func (m *model) someCancel(t *rapid.T) {
	if runs := inOrder(m.core.runs); len(runs) > 0 && pick(t, false, false, true) {
		m.cancel(pick(t, runs...).run().Id)
	} else {
		m.cancel(m.someID(t))
	}
}

func (m *model) someRetry(t *rapid.T) { m.retry(m.someID(t), m.someID(t)) }

func (m *model) someProposals(t *rapid.T) {
	if d := m.detecting(pick(t, someTypes...)); d != nil {
		batch := pick(t, &pb.Proposals{}, &pb.Proposals{Done: true}, &pb.Proposals{Done: true, Error: "no"}, &pb.Proposals{HandedBack: true})
		m.send(d, batch, pick(t, nil, []string{"k1"}, []string{"k2", "k3", "k2", "k4", "k5"})...)
	}
}

func (m *model) someDetect(t *rapid.T) {
	request := &pb.DetectRequest{Type: pick(t, someTypes...), Execute: pick(t, true, false)}
	m.step(func(c *Core) { _, _ = c.Detect("tester", request) })
}

func (m *model) someJoin(t *rapid.T) {
	hello := &pb.Hello{Slots: pick[uint32](t, 1, 2, 4), DetectSlots: 1, Labels: pick(t, nil, map[string]string{"zone": "x"})}
	for _, name := range pick(t, someTypes, someTypes[:1], someTypes[1:]) {
		hello.Capabilities = append(hello.Capabilities, &pb.Capability{Type: name, Execute: true, Detect: pick(t, true, false), Concurrency: pick[uint32](t, 0, 0, 1)})
	}
	m.joinWith(pick(t, "w1", "w2", "w3"), hello)
}

func (m *model) someTrouble(t *rapid.T) {
	switch w := pick(t, inOrder(m.workers)...); pick(t, "silent", "deaf", "congested", "well", "forget", "drain") {
	case "silent":
		w.silent = true
	case "deaf":
		w.deaf = true
	case "congested":
		w.deaf, w.congested = true, true
	case "well":
		w.silent, w.deaf, w.congested = false, false, false
	case "forget":
		clear(w.jobs)
		clear(w.detections)
	default:
		m.step(func(c *Core) { _ = c.Drain("tester", w.id) })
	}
}

func (m *model) someStorage(t *rapid.T) {
	switch pick(t, "archive", "view", "sweep", "all", "power cut", "shed") {
	case "archive":
		m.archive()
	case "view":
		m.updateView()
		m.compareView()
	case "sweep":
		m.sweep()
	case "all":
		m.sweep()
		m.archive()
		m.updateView()
		m.trim(pick(t, 1, 1, 0.5))
	case "power cut":
		m.loseView()
	default:
		m.step(func(c *Core) { c.Shed(0.25) })
	}
}
