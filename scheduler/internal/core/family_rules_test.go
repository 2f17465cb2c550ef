package core

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"pgregory.net/rapid"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// These are the rules that every step of the property tests must keep for jobs that belong together:
//
//	children  a parent has them all, is pending while any is live, and completes only if all succeeded; none outlives it
//	needs     a step or a then child starts only once its when allows, and never waits for what cannot come
//	keys      with key_ordered or follow, no job starts before an earlier one has ended; a child stands just ahead of its parent
//	expiry    no job waits past it
//	batches   the counts are those of every job that a batch has had, and max_failures leaves none waiting

var someWhens = []pb.When{pb.When_WHEN_UNSPECIFIED, pb.When_WHEN_UNSPECIFIED, pb.When_WHEN_ALWAYS, pb.When_WHEN_FAILED}

func someOptions(t *rapid.T) *pb.Options {
	return pick(t, nil, nil, nil, nil,
		&pb.Options{Batch: "b1"}, &pb.Options{Batch: "b1", ConcurrencyKey: "k1"}, &pb.Options{Batch: "b2", Gpus: new(uint32(2))},
		&pb.Options{DedupeKey: "k1", OnDuplicate: pb.OnDuplicate_ON_DUPLICATE_FOLLOW}, &pb.Options{DedupeKey: "k1", OnDuplicate: pb.OnDuplicate_ON_DUPLICATE_FOLLOW, ConcurrencyKey: "k1"},
		&pb.Options{DedupeKey: "k1", OnDuplicate: pb.OnDuplicate_ON_DUPLICATE_REPLACE, Delay: durationpb.New(2 * time.Second)},
		&pb.Options{Expire: durationpb.New(3 * time.Second), Tags: map[string]string{"a": "b"}}, &pb.Options{Prefer: map[string]string{"zone": "x"}, Priority: new(int32(2))},
		&pb.Options{ConcurrencyKey: "k1", RetryLimit: new(uint32(1))}, &pb.Options{ExecutionTimeout: durationpb.New(3 * time.Second)},
	)
}

func (m *model) someSpawn(t *rapid.T) {
	held := m.held()
	if len(held) == 0 {
		return
	}
	completion := &pb.Completion{Outcome: pb.Outcome_OUTCOME_SPAWNED, Result: `"own"`}
	if pick(t, true, true, false) {
		completion.Children = []*pb.Child{{Name: "join", Type: pick(t, someTypes...), Then: true, When: pick(t, someWhens...)}}
	}
	for i := range pick(t, 0, 1, 3) {
		completion.Children = append(completion.Children, &pb.Child{Name: fmt.Sprint("c", i), Type: pick(t, someTypes...), Options: someOptions(t)})
	}
	m.report(pick(t, held...), completion)
}

// someWork gets far enough for trees and pipelines to end.
func (m *model) someWork(t *rapid.T) {
	for left := 4; left > 0 && len(m.held()) > 0; left-- {
		s := m.held()[0]
		m.report(s, &pb.Completion{Outcome: pick(t, pb.Outcome_OUTCOME_COMPLETED, pb.Outcome_OUTCOME_COMPLETED, pb.Outcome_OUTCOME_ABORTED), Result: wire.Quote(s.Job)})
	}
}

func (m *model) someBatchChange(t *rapid.T) {
	batches := expect.Must(m.core.ListBatches(Asker{}, &pb.ListBatchesRequest{})).Batches
	if len(batches) == 0 {
		return
	}
	b, change := pick(t, batches...), pick(t, "", "max_running=1", "max_running=2", "max_running=0", "max_failures=0", "max_failures=1", "max_failures=unlimited")
	request, asker := &pb.BatchRequest{Name: b.Name, Changes: changesOf("", []string{change}).Changes}, Asker{Caller: "tester"}
	if change != "" {
		m.step(func(c *Core) { _, _ = c.SetBatch(asker, request) })
		return
	}
	m.step(func(c *Core) { _, _, _ = c.CancelBatch(asker, request, false) })
	expect.Equal(m.t, m.batch(b.Name).Jobs.Live(), 0)
}

func (m *model) someJobChange(t *rapid.T) {
	_ = m.setJob(m.someID(t), pick(t, "priority=7", "priority=0", "delay=0", "delay=2s", "expire=2s", "tags.a=c", "gpus=1", "cpus=2.5", "retry_limit=1"))
}

func (m *model) liftBatchLimits() {
	for _, b := range expect.Must(m.core.ListBatches(Asker{}, &pb.ListBatchesRequest{})).Batches {
		if b.MaxRunning > 0 {
			m.step(func(c *Core) {
				_, _ = c.SetBatch(Asker{}, &pb.BatchRequest{Name: b.Name, Kind: b.Kind, Changes: changesOf("", []string{"max_running=0"}).Changes})
			})
		}
	}
}

// batchesOf spells each as "kind name", with the family first.
func batchesOf(job *pb.Job) (batches []string) {
	spec := job.Spec
	for _, b := range [][2]string{{"children", spec.Parent}, {"pipeline", spec.Options.GetPipeline()}, {"run", spec.Options.GetRun()}, {"named", spec.Batch}} {
		if b[1] != "" {
			batches = append(batches, b[0]+" "+b[1])
		}
	}
	return batches
}

func (m *model) storedBatch(spelled string) *batch {
	kind, name, _ := strings.Cut(spelled, " ")
	return m.core.jobs.Batch(expect.Must(api.ParseBatchKind(kind)), name)
}

func (m *model) batchCalled(job *pb.Job, name string) string {
	all := batchesOf(job)
	return all[slices.IndexFunc(all, func(b string) bool { return strings.HasSuffix(b, " "+name) })]
}

func (m *model) maxRunning(batch string) int {
	b := m.storedBatch(batch)
	if b == nil {
		return 0
	}
	most, _ := strconv.Atoi(b.Settings()["max_running"])
	return most
}

func runningIn(claims []claim, batch string) (n int) {
	for _, c := range claims {
		n += count(!c.reserved && slices.Contains(batchesOf(c.job), batch))
	}
	return n
}

func count(holds bool) int { return map[bool]int{true: 1}[holds] }

func skipped(job *pb.Job) bool {
	return job.Status.GetCanceledFor() == pb.CanceledFor_CANCELED_FOR_SKIPPED
}

func isLive(job *pb.Job) bool { return !stateOf(job).Final() }

func isBroken(job *pb.Job) bool {
	return !isLive(job) && stateOf(job) != jobs.Completed && !skipped(job)
}

func yetToRun(job *pb.Job) bool { return isLive(job) && job.Status.GetChildren() == 0 }

// mayHaveTwin is true of a follower, and of what the retry of another job can revive.
func mayHaveTwin(job *pb.Job) bool {
	return job.Spec.Options.OnDuplicate > pb.OnDuplicate_ON_DUPLICATE_DROP || job.Status.GetRetryRequest() != "" && (job.Status.Children > 0 || len(job.Spec.Options.Needs) > 0)
}

func (m *model) jobsWhere(wanted func(*pb.Job) bool) (found []*pb.Job) {
	for _, job := range m.jobs {
		if wanted(job) {
			found = append(found, job)
		}
	}
	slices.SortFunc(found, func(a, b *pb.Job) int { return cmp.Compare(a.Spec.Ordinal, b.Spec.Ordinal) })
	return found
}

func (m *model) childrenOf(id string) []*pb.Job {
	return m.jobsWhere(func(job *pb.Job) bool { return job.Spec.Parent == id })
}

func (m *model) needs(job *pb.Job) (needs []*pb.Job) {
	if job.Spec.Then {
		return slices.DeleteFunc(m.childrenOf(job.Spec.Parent), func(other *pb.Job) bool { return other.Spec.Then })
	}
	for _, name := range job.Spec.Options.GetNeeds() {
		needs = append(needs, m.jobs[api.StepID(job.Spec.Options.Pipeline, name)])
	}
	return needs
}

// placeOf sorts a job after all that are below it.
func (m *model) placeOf(job *pb.Job) []uint64 {
	place := []uint64{math.MaxUint64}
	for ; job != nil; job = m.jobs[job.Spec.Parent] {
		place = slices.Insert(place, 0, job.Spec.Ordinal)
	}
	return place
}

// earlierWith returns a live job that is earlier, or perhaps one that is running, with the same key in the same hands.
func (m *model) earlierWith(job *pb.Job, key func(*pb.JobOptions) string, orRunning bool) *pb.Job {
	holder := func(j *pb.Job) string {
		if m.callers.Trusts(j.Spec.SubmittedBy) {
			return ""
		}
		return j.Spec.SubmittedBy + " " + tenantOf(j)
	}
	if key(job.Spec.Options) == "" {
		return nil
	}
	return cmp.Or(m.jobsWhere(func(other *pb.Job) bool {
		return other.Spec.Id != job.Spec.Id && isLive(other) && other.Spec.Type == job.Spec.Type && key(other.Spec.Options) == key(job.Spec.Options) && holder(other) == holder(job) &&
			(slices.Compare(m.placeOf(other), m.placeOf(job)) < 0 || orRunning && stateOf(other) != jobs.Pending)
	})...)
}

func (m *model) leaderOf(job *pb.Job) *pb.Job {
	if job.Spec.Options.GetOnDuplicate() <= pb.OnDuplicate_ON_DUPLICATE_DROP {
		return nil
	}
	return m.earlierWith(job, (*pb.JobOptions).GetDedupeKey, true)
}

func (m *model) waitsForOthers(job *pb.Job) bool {
	return job.Status.GetChildren() > 0 || slices.ContainsFunc(m.needs(job), isLive) || m.leaderOf(job) != nil ||
		job.Spec.Then && m.storedBatch("children "+job.Spec.Parent).Held() ||
		m.core.types[job.Spec.Type].policy.KeyOrdered && m.earlierWith(job, (*pb.JobOptions).GetConcurrencyKey, false) != nil
}

func (m *model) checkFamilies() {
	for id, job := range m.jobs {
		if broken := m.brokenFamilyRule(job); broken != "" && !m.repaired {
			m.t.Fatalf("%s %s: %s", id, broken, wire.Readable(job))
		}
	}
}

func (m *model) brokenFamilyRule(job *pb.Job) string {
	spec, state := job.Spec, stateOf(job)
	if made := int(job.Status.GetChildren()); made > 0 && m.storedBatch("children "+spec.Id) != nil {
		children, gone := m.childrenOf(spec.Id), cmp.Or(m.gone["children "+spec.Id], &jobs.Counts{})
		then := slices.IndexFunc(children, func(child *pb.Job) bool { return child.Spec.Then && stateOf(child) == jobs.Completed })
		switch {
		case len(children)+gone.Finished() != made:
			return "lacks some children"
		case isLive(job) != slices.ContainsFunc(children, isLive) && !m.storedBatch("children "+spec.Id).Held() || isLive(job) && state != jobs.Pending:
			return "is not pending for just as long as its children are live"
		case state == jobs.Completed && (slices.ContainsFunc(children, isBroken) || gone[jobs.Failed] > 0):
			return "completed, though a child did not"
		case state == jobs.Completed && then >= 0 && job.Status.Result != children[then].Status.Result:
			return "lacks the result of its then child"
		}
	}
	if !yetToRun(job) {
		return ""
	}
	needs, when := m.needs(job), spec.Options.GetWhen()
	waits, anyBroken := slices.ContainsFunc(needs, isLive), slices.ContainsFunc(needs, isBroken)
	switch expiry := spec.Options.GetExpiresAt(); {
	case spec.Parent != "" && (m.jobs[spec.Parent] == nil || !isLive(m.jobs[spec.Parent])):
		return "has outlived its parent"
	case spec.Then && len(needs)+1 != int(m.jobs[spec.Parent].Status.Children):
		return "has lost results to retention"
	case state != jobs.Pending && waits:
		return "runs before what it needs has ended"
	case when == 0 && (anyBroken && (!spec.Then || !waits) || !spec.Then && slices.ContainsFunc(needs, skipped)):
		return "is live, though what it needs did not complete"
	case when == pb.When_WHEN_FAILED && !waits && !anyBroken:
		return "is live, though nothing has failed"
	case expiry != 0 && expiry <= m.now.UnixNano() && len(job.Status.GetAttempts()) == 0:
		return "has not expired"
	}
	for _, name := range batchesOf(job) {
		if m.storedBatch(name).Stop() != nil && state == jobs.Pending && when == 0 {
			return "waits in a batch that has stopped"
		}
	}
	return ""
}

func (m *model) noteGone(job *pb.Job) {
	for _, name := range batchesOf(job) {
		m.gone[name] = cmp.Or(m.gone[name], &jobs.Counts{})
		m.gone[name][stateOf(job)]++
	}
}

func (m *model) checkBatches() {
	counts := map[string]jobs.Counts{}
	for name, gone := range m.gone {
		counts[name] = *gone
	}
	for _, job := range m.jobs {
		for _, name := range batchesOf(job) {
			n := counts[name]
			n[stateOf(job)]++
			counts[name] = n
		}
	}
	for name, want := range counts {
		if b := m.storedBatch(name); !m.repaired && b.Counts != want {
			m.t.Fatalf("the batch %s counts %v, and has had %v", name, b.Counts, want)
		}
	}
}
