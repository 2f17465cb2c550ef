package core

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"pgregory.net/rapid"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

func TestMain(m *testing.M) { expect.RunSeeded(m) }

var (
	someTypes    = []string{"a", "b", "c"}
	allTypes     = []string{"a", "b", "c", "s"}
	someTenants  = []string{"", "t1", "t2"}
	someCallers  = []string{"tester", "tester", "sub1", "sub2"}
	somePolicies = []string{
		"enabled=false", "enabled=true", "enabled=true", "global_execution_concurrency=1", "global_execution_concurrency=3",
		"global_execution_concurrency=0", "per_worker_execution_concurrency=1", "per_worker_execution_concurrency=0",
		"key_concurrency=1", "key_concurrency=2", "key_concurrency=0", "rate_limit=2/10s", "rate_limit=none", "retry_limit=2",
		"retry_backoff_max=1m", "execution_timeout=8s", "progress_timeout=5s", "max_interruptions=0", "exclusive_group=g",
		"exclusive_group=g", "exclusive_group=none", "job_type_max_runtime=20s", "max_jobs_per_detection=2", "dedupe_cooldown=30s",
		"detection_interval=5s", "detection_timeout=4s", "detection_schedule=@every 7s",
		"gpus=1", "gpus=0", "nodes=2", "nodes=0", "cpus=1.5", "memory=6GiB", "resources=licence=1", "gang_timeout=5s", "key_ordered=true", "key_ordered=true", "key_ordered=false",
	}
	someQueueSettings = []string{
		"aging_rate=1", "aging_rate=0", "starvation_threshold=4s", "starvation_boost=100", "max_finished=4", "max_finished=100",
		"retention=10s", "failed_retention=40s", "max_backlog=12", "max_backlog=1000", "max_backlog_bytes=1500", "max_backlog_bytes=unlimited",
	}
	someQuotas = []string{
		"max_gpus=0", "max_gpus=3", "max_gpus=unlimited", "max_services=1", "max_cpus=4", "max_cpus=unlimited", "max_memory=12GiB", "max_resources=licence=2",
	}
	someOutcomes = []pb.Outcome{
		pb.Outcome_OUTCOME_COMPLETED, pb.Outcome_OUTCOME_COMPLETED, pb.Outcome_OUTCOME_FAILED, pb.Outcome_OUTCOME_ABORTED,
		pb.Outcome_OUTCOME_SNOOZED, pb.Outcome_OUTCOME_AT_CAPACITY, pb.Outcome_OUTCOME_HANDED_BACK,
	}
)

func pick[T any](t *rapid.T, items ...T) T { return rapid.SampledFrom(items).Draw(t, "choice") }

// Every step is checked as rules_test.go says. The package line compares each decision with a plain scheduler.
func TestAnyHistoryKeepsTheRulesLeaksNothingAndSurvivesAReload(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := someHistory(t, false)
		m.checkProgress(t)
		m.windDown()
	})
}

func someHistory(t *rapid.T, hurried bool) *model {
	m := newModel(t)
	m.hurried = hurried
	// This is shown only for a history that fails.
	t.Cleanup(func() {
		for _, e := range m.events[max(len(m.events)-40, 0):] {
			t.Logf("event %s %s %s %s %s", e.Time.AsTime().Format("04:05.000"), e.Kind.Word(), e.Job, e.Type, e.Detail)
		}
	})
	m.joinWith("w1", &pb.Hello{Slots: 2, DetectSlots: 1, Gangs: true, Capabilities: []*pb.Capability{{Type: "a", Execute: true, Detect: true}, {Type: "b", Execute: true}}})
	m.someJoin(t)
	t.Repeat(map[string]func(*rapid.T){
		"submit": m.someSubmit, "submit again": m.someSubmit, "pipeline": m.somePipeline, "schedule": m.someSchedule,
		"report": m.someReport, "report again": m.someReport, "accept": m.someAcceptance, "cancel": m.someCancel, "retry": m.someRetry,
		"propose": m.someProposals, "detect": m.someDetect, "join": m.someJoin, "trouble": m.someTrouble,
		"submit a large one": m.someSizedSubmit, "submit another": m.someSizedSubmit, "quota": m.someQuota, "remedy": m.someRemedy, "late worker": m.someLateWorker,
		"setup": m.someSetupTrouble, "edition": m.someEdition, "remove": m.someRemoval, "reload a worker": m.someWorkerReload,
		"hook": m.someHook, "apply": m.someApply, "schedule by hand": m.someScheduleControl,
		"spawn": m.someSpawn, "spawn again": m.someSpawn, "batch": m.someBatchChange, "set": m.someJobChange, "work": m.someWork,
		"short jobs": m.someShortJobs, "more short jobs": m.someShortJobs, "large payloads": m.someLargeSubmit, "move payloads": m.somePayloadMove, "unread payload": m.someUnreadPayload,
		"slow commit": func(t *rapid.T) {
			m.lingers = time.Millisecond
			pick(t, m.someSubmit, m.someReport, m.someCancel, m.someSpawn)(t)
			m.lingers = 0
		},
		"mode": func(t *rapid.T) {
			request := &pb.ModeRequest{Worker: pick(t, "w1", "w2"), Mode: pick(t, pb.Mode_MODE_BOTH, pb.Mode_MODE_BOTH, pb.Mode_MODE_BATCH, pb.Mode_MODE_SERVICE)}
			m.step(func(c *Core) { _, _ = c.SetMode("tester", request) })
		},
		"policy": func(t *rapid.T) { m.setType(pick(t, allTypes...), pick(t, somePolicies...)) },
		"group": func(t *rapid.T) {
			for _, name := range pick(t, nil, nil, someTypes[:2], someTypes[1:]) {
				m.setType(name, "exclusive_group=g")
			}
		},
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
	var batch []*pb.NewJob
	for range pick(t, 1, 1, 4) {
		batch = append(batch, api.Override(&pb.NewJob{
			Id: pick(t, "", "", "x", "y"), Tenant: pick(t, someTenants...), Priority: pick[int32](t, 0, 0, 5, -1),
			DedupeKey: pick(t, "", "", "k1"), ConcurrencyKey: pick(t, "", "k1", "k2"),
			Require: pick(t, nil, nil, map[string]string{"zone": "x"}), Delay: pick(t, nil, nil, durationpb.New(3*time.Second)),
		}, someOptions(t)))
	}
	typeName, caller := pick(t, someTypes...), pick(t, someCallers...)
	m.step(func(c *Core) { _, _ = c.Submit(caller, ofType(typeName, batch...)) })
}

// someRemoval must leave nothing of what it removes, unless it is refused.
func (m *model) someRemoval(t *rapid.T) {
	ofType, request := pick(t, true, false), &pb.RemoveRequest{Force: pick(t, false, false, true)}
	var report *pb.Removal
	var err error
	lastOrdinal := m.core.jobs.LastOrdinal()
	if ofType {
		request.Name = pick(t, allTypes...)
		m.step(func(c *Core) { report, err = c.RemoveType("tester", request) })
	} else {
		request.Name = pick(t, someTenants...)
		m.step(func(c *Core) { report, err = c.RemoveTenant("tester", request) })
	}
	if err != nil {
		return
	}
	expect.Equal(m.t, report.InUse && !request.Force, false)
	hooked := false
	for id, job := range m.jobs {
		if job.Spec.Options.GetHook() && job.Spec.Ordinal > lastOrdinal {
			// It tells of a parent that has failed for the removal.
			hooked = hooked || job.Spec.Type == report.Name
		} else if !stateOf(job).Final() && (ofType && job.Spec.Type == report.Name || !ofType && tenantOf(job) == report.Name) {
			m.t.Fatalf("%s outlived the removal of %s", id, report.Summary)
		}
	}
	if _, err := m.core.ShowType(report.Name); ofType {
		expect.Equal(m.t, errors.Is(err, api.ErrNotFound), !hooked)
		delete(m.starts, report.Name)
	}
}

func (m *model) someSizedSubmit(t *rapid.T) {
	job := proto.CloneOf(pick(t,
		sized("", 0, 1), sized("", 0, 4), sized("", 1, 2), sized("", 2, 0), sized("", 2, 0), sized("", 3, 1), &pb.NewJob{}, &pb.NewJob{Cpus: new(2.5)},
		&pb.NewJob{Memory: new(uint64(5 << 30))}, &pb.NewJob{Cpus: new(1.0), Memory: new(uint64(14 << 30))}, &pb.NewJob{Resources: map[string]uint32{"licence": 1}},
	))
	job.Tenant, job.Priority, job.ConcurrencyKey = pick(t, someTenants...), pick[int32](t, 0, 0, 5), pick(t, "", "", "", "k1")
	typeName := pick(t, "a", "a", "b", "b", "s")
	m.step(func(c *Core) { _, _ = c.Submit("tester", ofType(typeName, job)) })
}

func (m *model) someQuota(t *rapid.T) {
	switch quota := pick(t, someQuotas...); pick(t, "queue", "tenant", "type") {
	case "queue":
		m.setQueue(quota)
	case "tenant":
		m.setTenant(pick(t, someTenants...), quota)
	default:
		m.setType(pick(t, allTypes...), strings.Replace(quota, "=", pick(t, "=", "_per_tenant="), 1))
	}
}

func (m *model) somePipeline(t *rapid.T) {
	pipeline := drawPipeline(t)
	m.step(func(c *Core) { _, _ = submitPipeline(c, pipeline) })
}

func drawPipeline(t *rapid.T) *pb.NewPipeline {
	pipeline := &pb.NewPipeline{Id: pick(t, "", "p"), Tenant: pick(t, someTenants...)}
	for i := range pick(t, 2, 4) {
		next := &pb.NewStep{Name: fmt.Sprint("s", i), Type: pick(t, someTypes...), Options: someOptions(t)}
		for need := range i {
			if pick(t, true, false) {
				next.Needs = append(next.Needs, fmt.Sprint("s", need))
			}
		}
		if len(next.Needs) > 0 {
			next.When = pick(t, someWhens...)
		}
		pipeline.Steps = append(pipeline.Steps, next)
	}
	return pipeline
}

func (m *model) someSchedule(t *rapid.T) {
	schedule := &pb.Schedule{Name: "tick", Type: pick(t, someTypes...), Cron: "@every 6s", Overlap: pick(t, pb.Overlap_OVERLAP_SKIP, pb.Overlap_OVERLAP_ALLOW)}
	if schedule.Options = someOptions(t); pick(t, false, false, true) {
		schedule.Type, schedule.Options, schedule.Steps = "", nil, api.ScheduledSteps(drawPipeline(t).Steps)
	}
	if pick(t, true, false) {
		m.step(func(c *Core) { _, _ = c.AddSchedule("tester", schedule) })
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
		id := pick(t, held...).Job
		m.accept(id, pick(t, nil, &pb.Progress{Percent: 50}))
		for _, s := range m.members(id) {
			m.acceptMember(s)
		}
	}
}

func (m *model) someID(t *rapid.T) string {
	ids := []string{"none"}
	for _, job := range ordered.Values(m.jobs) {
		ids = append(ids, job.Spec.Id)
	}
	return pick(t, ids...)
}

func (m *model) someCancel(t *rapid.T) {
	if runs := ordered.Values(m.core.runs); len(runs) > 0 && pick(t, false, false, true) {
		m.cancel(pick(t, runs...).Summary().Id)
	} else {
		m.cancel(m.someID(t))
	}
}

func (m *model) someRetry(t *rapid.T) { m.retry(m.someID(t), m.someID(t)) }

func (m *model) someProposals(t *rapid.T) {
	if d := m.detecting(pick(t, someTypes...)); d != nil {
		batch := pick(t, &pb.Proposals{}, &pb.Proposals{Done: true}, &pb.Proposals{Done: true, Error: "no"}, &pb.Proposals{HandedBack: true})
		if options := someOptions(t); options != nil {
			batch.Proposals = []*pb.Proposal{{Options: options}}
		}
		m.send(d, batch, pick(t, nil, []string{"k1"}, []string{"k2", "k3", "k2", "k4", "k5"})...)
	}
}

func (m *model) someDetect(t *rapid.T) {
	request := &pb.DetectRequest{Type: pick(t, someTypes...), Execute: pick(t, true, false)}
	m.step(func(c *Core) { _, _ = c.Detect("tester", request) })
}

func (m *model) someJoin(t *rapid.T) {
	hello := &pb.Hello{
		Slots: pick[uint32](t, 1, 2, 4), ServiceSlots: pick[uint32](t, 0, 1), DetectSlots: 1, Labels: pick(t, nil, map[string]string{"zone": "x"}),
		Gangs: pick(t, true, true, true, false), ListsNeeds: pick(t, true, true, false), Gpus: pick(t, nil, []string{"0", "1", "2", "3"}),
		Capacity: pick(t, nil, &pb.Resources{Cpus: 4, Memory: 16 << 30}, &pb.Resources{Cpus: 4, Memory: 16 << 30, Named: map[string]uint32{"licence": 1}}),
	}
	for _, name := range pick(t, allTypes, allTypes, allTypes[:1], allTypes[1:]) {
		hello.Capabilities = append(hello.Capabilities, &pb.Capability{
			Type: name, Execute: true, Detect: name != "s" && pick(t, true, false), Concurrency: pick[uint32](t, 0, 0, 0, 1), Prewarm: pick(t, false, false, true),
		})
	}
	m.joinWith(pick(t, "w1", "w2", "w3", "w4"), hello)
}

func (m *model) someTrouble(t *rapid.T) {
	switch w := pick(t, ordered.Values(m.workers)...); pick(t, "silent", "deaf", "congested", "well", "forget", "drain") {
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
