package core

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// Behind says how far the writers behind the journal had come.
type Behind struct {
	// Archived and Event are the last that history has.
	Archived *pb.ShelfMarks
	Event    uint64
	// Viewed is the last commit that the view has, and ViewForgot what it had forgotten by then.
	Viewed     uint64
	ViewForgot *pb.ShelfMarks
}

// Backlog is what those writers have yet to write.
type Backlog struct {
	Shelved []Shelved
	Events  []*pb.Event
	// Forgotten and then Changed go to the view.
	Forgotten []string
	Changed   []*pb.Job
	// Rebuild is set if the view must start afresh: from history, less the places
	// that were withdrawn, and then from Changed.
	Rebuild   bool
	Withdrawn map[Place]bool
	// Counters are those of the last commit.
	Counters *pb.Counters
}

// A Loader rebuilds a Core from records alone, and decides nothing again. It
// takes every commit in the journal, and then every job in history.
type Loader struct {
	core    *Core
	behind  Behind
	backlog Backlog

	jobs map[uint64]*job
	// unviewed has the jobs that changed after the view's last commit.
	unviewed  map[uint64]*job
	shelved   map[Place]*entry
	begun     map[pb.Shelf]bool
	runs      map[string]*pb.RunRecord
	workers   map[string]*pb.WorkerRecord
	schedules map[string]*pb.Schedule
}

// NewLoader starts loading at now.
func NewLoader(config Config, behind Behind, now time.Time) *Loader {
	c := &Core{
		config: config, random: rand.New(rand.NewPCG(config.Seed, config.Epoch)), origin: now.UnixNano(), record: &pb.QueueRecord{},
		jobs: table{index: newIndex(0)}, types: map[string]*jobType{}, runs: map[string]*run{},
		pipelines: map[string]*pipeline{}, schedules: map[string]*schedule{}, tenants: map[string]*tenant{},
		workers: map[string]*worker{}, pools: map[string]*pool{}, meters: map[string]*meter{},
		line:   line{lanes: map[laneID]*lane{}, tracks: map[trackID]*track{}, buckets: map[bucketID]*bucket{}},
		quotas: quotas{usage: map[scope]usage{}}, reservations: reservations{gpus: map[scope]int{}}, hints: hints{of: map[*job]*worker{}},
	}
	return &Loader{
		core: c, behind: behind, backlog: Backlog{Withdrawn: map[Place]bool{}},
		jobs: map[uint64]*job{}, unviewed: map[uint64]*job{}, shelved: map[Place]*entry{}, begun: map[pb.Shelf]bool{},
		runs: map[string]*pb.RunRecord{}, workers: map[string]*pb.WorkerRecord{}, schedules: map[string]*pb.Schedule{},
	}
}

func markOf(marks *pb.ShelfMarks, shelf pb.Shelf) uint64 {
	if shelf == pb.Shelf_SHELF_FAILED {
		return marks.GetFailed()
	}
	return marks.GetDone()
}

// Commit takes the journal's next commit.
func (l *Loader) Commit(commit *pb.Commit) {
	if l.backlog.Counters == nil {
		l.backlog.Rebuild = commit.Counters.GetCommit() > l.behind.Viewed+1
	}
	l.backlog.Counters = commit.Counters
	l.loadJobs(commit)
	l.loadOthers(commit)
	for _, event := range commit.Events {
		if event.Number > l.behind.Event {
			l.backlog.Events = append(l.backlog.Events, event)
		}
	}
}

func (l *Loader) loadJobs(commit *pb.Commit) {
	unviewed := commit.Counters.GetCommit() > l.behind.Viewed
	for _, w := range commit.Withdrawals {
		l.replay(Shelved{Place: Place{w.Shelf, w.Position}, Withdrawn: w.Withdrawn})
	}
	for _, spec := range commit.Specs {
		j := newJob(l.core.newEntry(spec, pending), spec)
		j.pack()
		if l.jobs[spec.Ordinal] = j; unviewed {
			l.unviewed[spec.Ordinal] = j
		}
	}
	for _, status := range commit.Statuses {
		// A status with no spec is older than the last sweep, which wrote both again if they mattered.
		j := l.jobs[status.Ordinal]
		if j == nil {
			continue
		}
		if j.status, j.state = status, status.State; unviewed {
			l.unviewed[status.Ordinal] = j
		}
		if status.Position != 0 {
			delete(l.jobs, status.Ordinal)
			l.replay(Shelved{Place: Place{status.Shelf, status.Position}, Job: j.message()})
		}
	}
}

func (l *Loader) replay(item Shelved) {
	if item.Position > markOf(l.behind.Archived, item.Shelf) {
		l.backlog.Shelved = append(l.backlog.Shelved, item)
	}
}

func (l *Loader) loadOthers(commit *pb.Commit) {
	c := l.core
	c.record = cmp.Or(commit.Queue, c.record)
	for _, record := range commit.Types {
		c.typeNamed(record.Name).record = record
	}
	for _, record := range commit.Detections {
		c.typeNamed(record.Type).detection = record
	}
	for _, news := range commit.Ledgers {
		c.typeNamed(news.Type).ledger.apply(news)
	}
	for _, record := range commit.Runs {
		l.runs[record.Run.Id] = record
	}
	for _, record := range commit.Workers {
		if l.workers[record.Name] = record; record.Gone {
			delete(l.workers, record.Name)
		}
	}
	for _, record := range commit.Tenants {
		t := c.tenantNamed(record.Name)
		t.saved, t.revision, t.share = record.Settings, record.Revision, share{record.Used, record.Credit, record.LastServed}
	}
	for _, record := range commit.Schedules {
		if l.schedules[record.Schedule.Name] = record.Schedule; record.Removed {
			delete(l.schedules, record.Schedule.Name)
		}
	}
}

// Shelved takes the next item of history.
func (l *Loader) Shelved(item Shelved) {
	if !l.begun[item.Shelf] && item.Position > markOf(l.behind.ViewForgot, item.Shelf)+1 {
		// History no longer says which jobs the view has yet to forget.
		l.backlog.Rebuild = true
	}
	l.begun[item.Shelf] = true
	l.index(item, false)
}

func (l *Loader) index(item Shelved, unarchived bool) {
	if item.Job == nil {
		delete(l.shelved, Place{item.Shelf, item.Withdrawn})
		l.backlog.Withdrawn[Place{item.Shelf, item.Withdrawn}] = true
		return
	}
	spec := item.Job.Spec
	if item.Position <= markOf(l.backlog.Counters.GetForgotten(), item.Shelf) {
		if item.Position > markOf(l.behind.ViewForgot, item.Shelf) {
			l.backlog.Forgotten = append(l.backlog.Forgotten, spec.Id)
		}
		return
	}
	e := l.core.newEntry(spec, item.Job.Status.State)
	e.shelf, e.position, e.shelvedAt = item.Shelf, item.Position, item.Job.Status.ShelvedAt
	if unarchived {
		e.unarchived = item.Job
	}
	l.shelved[item.Place] = e
}

// Finish returns the Core, in a step that began at now. The records must have been shown to be whole.
func (l *Loader) Finish(shown *pb.Proof, now time.Time) (*Core, Backlog, error) {
	c, counters := l.core, l.backlog.Counters
	c.Begin(now)
	c.commits, c.lastOrdinal, c.lastToken = counters.GetCommit(), counters.GetOrdinal(), counters.GetToken()
	c.lastEvent, c.lastCompletion, c.clock = counters.GetEvent(), counters.GetCompletion(), counters.GetFairClock()
	c.settings, _ = settings.Queues.Resolve(c.record.Settings, nil)
	for _, kind := range c.typeOrder {
		c.applyRecord(kind)
	}
	for _, t := range c.tenants {
		t.settings, _ = settings.Tenants.Resolve(t.saved, nil)
		c.serial = max(c.serial, t.share.served)
		c.countLive(t, 0)
	}
	for _, record := range inOrder(l.workers) {
		w := c.addWorker(subjects.Worker(record.Name))
		w.instance, w.drain, w.described, w.mode = record.Instance, record.Drain, record.Described, record.Mode
	}
	c.proof, c.damages = proof{shown.GetBase(), uint64(len(l.jobs)), shown.GetFirstEvent(), shown.GetGaps()}, counters.GetDamages()
	l.restoreTable()
	if err := cmp.Or(l.restoreRuns(), l.restoreJobs(), l.restoreSchedules()); err != nil {
		return nil, Backlog{}, fmt.Errorf("the journal of queue %s is damaged: %w", c.config.Queue, err)
	}
	l.restoreTurns()
	l.listUnviewed()
	if last := l.backlog.Counters; last.GetCommit() > 0 {
		c.takeovers = last.Takeovers + 1
	}
	c.emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_TAKEOVER, Detail: fmt.Sprintf("admin %s, epoch %d", c.config.Admin, c.config.Epoch)})
	return c, l.backlog, nil
}

func (l *Loader) restoreTable() {
	c := l.core
	slices.SortStableFunc(l.backlog.Shelved, func(a, b Shelved) int { return cmp.Compare(a.Position, b.Position) })
	for _, item := range l.backlog.Shelved {
		l.index(item, true)
	}
	for _, name := range []pb.Shelf{pb.Shelf_SHELF_DONE, pb.Shelf_SHELF_FAILED} {
		s := c.shelf(name)
		s.forgotten, s.archived = markOf(l.backlog.Counters.GetForgotten(), name), markOf(l.behind.Archived, name)
		s.entries = make([]*entry, markOf(l.backlog.Counters.GetShelved(), name)-s.forgotten)
	}
	entries := make([]*entry, 0, len(l.shelved)+len(l.jobs))
	for _, e := range l.shelved {
		s := c.shelf(e.shelf)
		s.entries[e.position-s.forgotten-1] = e
		entries = append(entries, e)
	}
	for _, j := range l.jobs {
		entries = append(entries, j.entry)
	}
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.ordinal, b.ordinal) })
	c.jobs.index = newIndex(len(entries))
	for _, e := range entries {
		c.list(e)
	}
	// A pipeline that was withdrawn and then forgotten may have left its name.
	maps.DeleteFunc(c.pipelines, func(_ string, p *pipeline) bool { return len(p.steps) == 0 })
}

func (l *Loader) restoreRuns() error {
	c := l.core
	byEnd := func(a, b *pb.RunRecord) int {
		return cmp.Or(cmp.Compare(instant(a.Run.FinishedAt), instant(b.Run.FinishedAt)), cmp.Compare(a.Serial, b.Serial))
	}
	for _, record := range slices.SortedFunc(maps.Values(l.runs), byEnd) {
		r := c.addRun(record)
		if record.Run.State == runDetecting {
			w := c.workers[record.Run.Worker]
			if w == nil {
				return fmt.Errorf("run %s is on the unknown worker %s", record.Run.Id, record.Run.Worker)
			}
			c.attachDetector(r, w)
		} else if r.active() {
			c.watchRun(r)
		}
	}
	return nil
}

func (l *Loader) restoreJobs() error {
	c := l.core
	var waiting []*job
	for _, k := range c.jobs.chunks {
		for _, e := range k.entries {
			j := e.job
			if j == nil {
				continue
			}
			if c.reweigh(j); j.state.Final() {
				continue
			}
			if c.enlist(j); j.state == pending {
				waiting = append(waiting, j)
				continue
			}
			crew, err := c.crewOf(j.lastAttempt())
			if err != nil {
				return fmt.Errorf("job %s %w", j.id, err)
			}
			// What it was billed is not stored, so the time so far counts as paid.
			c.begin(j, crew, time.Duration(c.now-j.lastAttempt().StartedAt).Seconds())
		}
	}
	slices.SortStableFunc(waiting, func(a, b *job) int { return cmp.Compare(a.since(), b.since()) })
	for _, j := range waiting {
		c.await(j)
	}
	return nil
}

func (l *Loader) restoreSchedules() error {
	for _, record := range inOrder(l.schedules) {
		times, err := settings.ParseCron(record.Cron, record.TimeZone)
		if err != nil {
			return fmt.Errorf("schedule %s: %w", record.Name, err)
		}
		l.core.startSchedule(record, times)
	}
	return nil
}

// restoreTurns takes each holder to have had its run or its wave, so that it
// keeps the turn only for what it has begun.
func (l *Loader) restoreTurns() {
	for _, kind := range l.core.typeOrder {
		if g := kind.group; g != nil && kind.detection.HasTurn {
			g.holder, g.inTurn, g.detected = kind, true, true
		}
	}
}

func (l *Loader) listUnviewed() {
	c := l.core
	if l.backlog.Rebuild = l.backlog.Rebuild || l.behind.Viewed > c.commits; l.backlog.Rebuild {
		l.backlog.Forgotten, l.unviewed = nil, l.jobs
		for _, e := range l.shelved {
			if e.unarchived != nil {
				l.backlog.Changed = append(l.backlog.Changed, e.unarchived)
			}
		}
	}
	l.backlog.Forgotten = slices.DeleteFunc(l.backlog.Forgotten, func(id string) bool { return c.jobs.byID(id) != nil })
	for _, j := range l.unviewed {
		if e := c.jobs.byID(j.id); e == nil {
			l.backlog.Forgotten = append(l.backlog.Forgotten, j.id)
		} else if e.ordinal == j.ordinal {
			l.backlog.Changed = append(l.backlog.Changed, j.message())
		}
	}
	for _, kind := range c.typeOrder {
		if kind.configured() {
			c.out.Types = append(c.out.Types, c.typeInfo(kind, true))
		}
	}
}
