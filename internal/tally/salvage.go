package tally

import (
	"cmp"
	"maps"
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

// A Salvage takes all that can be read of a damaged queue: its commits in order,
// then its history, and then the jobs in its view. Finish makes one commit of them.
type Salvage struct {
	tally Tally
	// records has the last of all that is not a job.
	records records

	// live has the jobs on no shelf, by ordinal, and ended those that commits put on one.
	live  map[uint64]*pb.Job
	ended []*pb.Job
	// positions are those on each shelf that commits have filled.
	positions [len(Marks{})]spans
	// pipelines is true for those with a live step, and false for the others in history.
	pipelines map[string]bool
	shelved   []shelvedJob
	inHistory map[string]bool
	// withdrawn is true for a place if history has its withdrawal, and false if only the journal does.
	withdrawn map[place]bool
	tracked   []*pb.Job
	events    []*pb.Event
	// latest has each job's last event.
	latest map[string]mention
	newest int64
}

type place struct {
	shelf    pb.Shelf
	position uint64
}

// A shelvedJob is one in history. Its record is kept only if its pipeline is live.
type shelvedJob struct {
	place
	id      string
	ordinal uint64
	at      int64
	record  *pb.Job
}

type mention struct {
	number uint64
	kind   pb.EventKind
	at     int64
}

type records struct {
	queue      *pb.QueueRecord
	ledgers    []*pb.Ledger
	types      map[string]*pb.TypeRecord
	detections map[string]*pb.DetectionRecord
	runs       map[string]*pb.RunRecord
	workers    map[string]*pb.WorkerRecord
	tenants    map[string]*pb.TenantRecord
	schedules  map[string]*pb.ScheduleRecord
	batches    map[string]*pb.BatchRecord
	problems   map[string]*pb.ProblemRecord
}

// NewSalvage returns one that has read nothing. shed is what history was right to let go.
func NewSalvage(shed Marks) *Salvage {
	return &Salvage{tally: Tally{Shed: shed}, live: map[uint64]*pb.Job{}, withdrawn: map[place]bool{}, latest: map[string]mention{}}
}

// Commit takes the next commit that can be read.
func (s *Salvage) Commit(c *pb.Commit) {
	number := c.Counters.GetCommit()
	if number <= s.tally.commits.end() || c.Counters.GetProof().GetBase() == number && number > s.tally.commits.end()+1 && isRepair(c) {
		// What came before is from before a restore, or is part of this repair.
		*s = *NewSalvage(s.tally.Shed)
	}
	s.tally.Commit(c)
	s.records.take(c)
	for _, spec := range c.Specs {
		s.live[spec.Ordinal] = &pb.Job{Spec: spec}
	}
	for _, status := range c.Statuses {
		if job := s.live[status.Ordinal]; job != nil {
			if job.Status = status; status.Position != 0 {
				delete(s.live, status.Ordinal)
				s.ended = append(s.ended, job)
				s.positions[PartOf(status.Shelf)].add(status.Position, status.Position)
			}
		}
	}
	for _, w := range c.Withdrawals {
		s.withdrawn[place{w.Shelf, w.Withdrawn}] = false
		s.positions[PartOf(w.Shelf)].add(w.Position, w.Position)
	}
	s.events = append(s.events, c.Events...)
	s.mention(c.Events)
}

func isRepair(c *pb.Commit) bool {
	return slices.ContainsFunc(c.Events, func(e *pb.Event) bool { return e.Kind == pb.EventKind_EVENT_KIND_QUEUE_REPAIRED })
}

func (r *records) take(c *pb.Commit) {
	r.queue, r.ledgers = cmp.Or(c.Queue, r.queue), append(r.ledgers, c.Ledgers...)
	keepLast(&r.types, c.Types, (*pb.TypeRecord).GetName)
	keepLast(&r.detections, c.Detections, (*pb.DetectionRecord).GetType)
	keepLast(&r.runs, c.Runs, func(record *pb.RunRecord) string { return record.Run.GetId() })
	DropRemovedRuns(r.runs, c)
	keepLast(&r.workers, c.Workers, (*pb.WorkerRecord).GetName)
	keepLast(&r.tenants, c.Tenants, (*pb.TenantRecord).GetName)
	keepLast(&r.schedules, c.Schedules, func(record *pb.ScheduleRecord) string { return record.Schedule.GetName() })
	keepLast(&r.batches, c.Batches, func(record *pb.BatchRecord) string { return record.Kind.Word() + " " + record.Name })
	keepLast(&r.problems, c.Problems, func(record *pb.ProblemRecord) string { return ProblemName(record.Problem) })
}

// ProblemName is the same for all the records of one problem.
func ProblemName(p *pb.Problem) string {
	return p.GetKind().Word() + " " + p.GetType() + p.GetWorker()
}

// DropRemovedRuns follows a commit's own runs, of which those that have not ended came after the removal.
func DropRemovedRuns(runs map[string]*pb.RunRecord, c *pb.Commit) {
	if len(c.RemovedTypes) > 0 {
		maps.DeleteFunc(runs, func(_ string, r *pb.RunRecord) bool {
			return r.Run.GetState().Final() && slices.Contains(c.RemovedTypes, r.Run.Type)
		})
	}
}

func keepLast[R any](kept *map[string]R, records []R, name func(R) string) {
	if *kept == nil {
		*kept = map[string]R{}
	}
	for _, record := range records {
		(*kept)[name(record)] = record
	}
}

func inOrder[K cmp.Ordered, V any](items map[K]V) (values []V) {
	for _, key := range slices.Sorted(maps.Keys(items)) {
		values = append(values, items[key])
	}
	return values
}

func (s *Salvage) mention(events []*pb.Event) {
	for _, e := range events {
		at := e.Time.AsTime().UnixNano()
		if s.newest = max(s.newest, at); e.Job != "" && e.Number > s.latest[e.Job].number && e.Kind != pb.EventKind_EVENT_KIND_QUOTA_EXCEEDED {
			s.latest[e.Job] = mention{e.Number, e.Kind, at}
		}
	}
}

// Shelved takes the next position of a shelf in history: a job, or with none the withdrawal of an earlier position.
func (s *Salvage) Shelved(shelf pb.Shelf, position uint64, job *pb.Job, withdrawn uint64) {
	if s.pipelines == nil {
		s.pipelines = map[string]bool{}
		for _, live := range s.live {
			s.pipelines[live.Spec.Options.GetPipeline()] = true
		}
		delete(s.pipelines, "")
	}
	if s.tally.Batch(shelf, position, position); job == nil {
		s.withdrawn[place{shelf, withdrawn}] = true
		return
	}
	found := shelvedJob{place{shelf, position}, job.Spec.Id, job.Spec.Ordinal, job.Status.ShelvedAt, nil}
	if pipeline := job.Spec.Options.GetPipeline(); s.pipelines[pipeline] {
		found.record = job
	} else if pipeline != "" {
		s.pipelines[pipeline] = false
	}
	s.shelved = append(s.shelved, found)
}

// Events takes the next batch of events in history.
func (s *Salvage) Events(events []*pb.Event) {
	if len(events) > 0 {
		s.tally.Batch(Events, events[0].Number, events[len(events)-1].Number)
		s.mention(events)
	}
}

// Wants reports whether a job in the view could add anything, once history has been read.
func (s *Salvage) Wants(job *pb.Job) bool {
	if s.inHistory == nil {
		s.inHistory = map[string]bool{}
		for _, found := range s.shelved {
			_, withdrawn := s.withdrawn[found.place]
			s.inHistory[found.id] = s.inHistory[found.id] || !withdrawn
		}
	}
	return !s.inHistory[job.Spec.Id]
}

// Tracked takes a job as the view has it, which is whole but has no ordinal.
func (s *Salvage) Tracked(job *pb.Job) { s.tracked = append(s.tracked, job) }

// changedAt is the last time that a job's record speaks of.
func changedAt(job *pb.Job) int64 {
	status := job.Status
	at := max(job.Spec.SubmittedAt, status.GetFinishedAt(), status.GetShelvedAt())
	if status.GetDelay() == pb.Delay_DELAY_UNSPECIFIED {
		at = max(at, status.GetReadyAt())
	}
	for _, attempt := range status.GetAttempts() {
		at = max(at, attempt.StartedAt, attempt.FinishedAt)
	}
	return at
}
