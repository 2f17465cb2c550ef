package core

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/subjects"
)

// A Loader rebuilds a Core from records alone, and decides nothing again. It
// takes every commit in the journal, and then every item of history.
type Loader struct {
	core *Core
	jobs *jobs.Loader[live]

	// recorded names the types that have had a record.
	recorded  map[string]bool
	runs      map[string]*pb.RunRecord
	workers   map[string]*pb.WorkerRecord
	tenants   map[string]*pb.TenantRecord
	schedules map[string]*pb.Schedule
	problems  map[string]*pb.ProblemRecord
}

// NewLoader starts loading at now.
func NewLoader(config Config, behind jobs.Behind, now time.Time) *Loader {
	c := newCore(config, now)
	return &Loader{
		core: c, jobs: c.jobs.Load(behind), recorded: map[string]bool{}, problems: map[string]*pb.ProblemRecord{},
		runs: map[string]*pb.RunRecord{}, workers: map[string]*pb.WorkerRecord{}, tenants: map[string]*pb.TenantRecord{}, schedules: map[string]*pb.Schedule{},
	}
}

// Commit takes the journal's next commit.
func (l *Loader) Commit(commit *pb.Commit) {
	c := l.core
	l.jobs.Commit(commit)
	c.record = cmp.Or(commit.Queue, c.record)
	for _, record := range commit.Types {
		c.typeNamed(record.Name).record, l.recorded[record.Name] = record, true
	}
	for _, record := range commit.Detections {
		c.typeNamed(record.Type).detection.Record = record
	}
	for _, news := range commit.Ledgers {
		t := c.typeNamed(news.Type)
		if t.detection.Apply(news); news.ResetAll || news.ResetStarts {
			t.Rate.Restore(nil)
		}
		t.Rate.Restore(append(t.Rate.Starts(), news.StartedAt...))
	}
	for _, record := range commit.Runs {
		l.runs[record.Run.Id] = record
	}
	tally.DropRemovedRuns(l.runs, commit)
	for _, record := range commit.Workers {
		if l.workers[record.Name] = record; record.Gone {
			delete(l.workers, record.Name)
		}
	}
	for _, record := range commit.Tenants {
		if l.tenants[record.Name] = record; record.Removed {
			delete(l.tenants, record.Name)
		}
	}
	for _, record := range commit.Problems {
		name := tally.ProblemName(record.Problem)
		if l.problems[name] = record; record.Removed {
			delete(l.problems, name)
		}
	}
	for _, record := range commit.Schedules {
		if l.schedules[record.Schedule.Name] = record.Schedule; record.Removed {
			delete(l.schedules, record.Schedule.Name)
		}
	}
}

// History takes its next item.
func (l *Loader) History(item jobs.HistoryItem) { l.jobs.History(item) }

// Finish returns the Core, in a step that began at now. The records must have been shown to be whole.
func (l *Loader) Finish(shown *pb.Proof, now time.Time) (*Core, jobs.Backlog, error) {
	c, backlog := l.core, l.jobs.Finish()
	counters := backlog.Counters
	for _, t := range c.typeOrder {
		if c.applyRecord(t); t.described() {
			c.meterAsOffered(t)
		}
		t.detection.Applied()
	}
	c.Begin(now)
	c.commits, c.lastToken, c.lastCompletion, c.step.LastEvent = counters.GetCommit(), counters.GetToken(), counters.GetCompletion(), counters.GetEvent()
	c.proof, c.damages = proof{shown.GetBase(), shown.GetFirstEvent(), shown.GetGaps()}, counters.GetDamages()
	c.applySettings()
	c.line.RestoreLevels(counters.GetLevels())
	for _, record := range ordered.Values(l.tenants) {
		t := c.tenants.named(record.Name)
		c.tenants.setSaved(t, record.Settings, record.Revision)
		c.applyTenant(t)
		c.line.RestoreShares(&t.Tenant, record.Shares, record.LastServed)
	}
	for _, record := range ordered.Values(l.workers) {
		w := c.addWorker(subjects.Worker(record.Name))
		w.instance, w.drain, w.described, w.mode, w.joinedAt = record.Instance, record.Drain, record.Described, record.Mode, record.JoinedAt
		c.lastJoin, w.removedTypes, w.host = max(c.lastJoin, w.joinedAt), record.RemovedTypes, record.Host
		c.restoreReloads(w, record)
	}
	if err := cmp.Or(l.restoreRuns(), l.restoreJobs(counters.GetReserved()), l.restoreSchedules()); err != nil {
		return nil, jobs.Backlog{}, fmt.Errorf("the journal of queue %s is damaged: %w", c.config.Queue, err)
	}
	for _, record := range l.problems {
		c.restoreProblem(record)
	}
	for _, t := range c.typeOrder {
		if l.recorded[t.Name] {
			c.publishType(t)
		}
	}
	if c.commits > 0 {
		c.takeovers = counters.Takeovers + 1
	}
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_TAKEOVER, Detail: fmt.Sprintf("admin %s, epoch %d", c.config.Admin, c.config.Epoch)})
	return c, backlog, nil
}

func (l *Loader) restoreRuns() error {
	c := l.core
	for _, active := range c.detection.Restore(l.runs, func(name string) *detection.Type { return c.typeNamed(name).detection }) {
		r, summary := c.addRun(active), active.Summary()
		if summary.State == detection.Detecting {
			w := c.workers[summary.Worker]
			if w == nil {
				return fmt.Errorf("run %s is on the unknown worker %s", summary.Id, summary.Worker)
			}
			c.attachDetector(r, w)
		}
		if c.followRun(r); r.Closing() {
			c.cancelJobsOf(r)
		}
	}
	return nil
}

func (l *Loader) restoreJobs(reserved []uint64) error {
	c := l.core
	var pending []*job
	for j := range c.jobs.InOrder {
		if j.State().Final() {
			continue
		}
		t := c.enlist(j)
		if len(crashesOf(j)) >= crashesToFlag {
			c.crashing[j] = true
		}
		if j.State() == jobs.Pending {
			pending = append(pending, j)
			continue
		}
		record := j.LastAttempt()
		workers, err := workersOf(record, c.workers)
		if err != nil {
			return fmt.Errorf("job %s %w", j.ID, err)
		}
		// It holds what its record says, since the policy may have changed. What it
		// was billed is not stored, so the time so far counts as paid.
		c.begin(j, t, workers, &line.Bill{Request: new(placement.OnWorker(record.Service, record.Gpus, record.Request)), StartedAt: record.StartedAt, Paid: c.step.Since(record.StartedAt).Seconds()})
		c.restoreHook(j)
	}
	slices.SortStableFunc(pending, func(a, b *job) int { return cmp.Compare(a.Since(), b.Since()) })
	for _, j := range pending {
		c.await(j)
		c.restoreHook(j)
	}
	c.restoreBatches()
	for _, ordinal := range reserved {
		if e := c.jobs.ByOrdinal(ordinal); e != nil && e.State() == jobs.Pending {
			c.line.Inherit(&e.Job.Live.Job)
		}
	}
	return nil
}

func (l *Loader) restoreSchedules() error {
	for _, record := range ordered.Values(l.schedules) {
		if err := l.core.restoreSchedule(record); err != nil {
			return fmt.Errorf("schedule %s: %w", record.Name, err)
		}
	}
	return nil
}
