package tally

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An Occasion is why a repair is made, and by whom.
type Occasion struct {
	Now    time.Time
	Caller string
	Damage string
	// JournalDamaged is set if commits may be lost, and EndLost if the last ones are.
	JournalDamaged, EndLost bool
	// Commit is the highest commit number that is known from elsewhere.
	Commit uint64
}

// A repair builds the commit that takes the place of a damaged journal.
type repair struct {
	*Salvage
	Occasion
	commit *pb.Commit
	// written and forgotten are the marks that it will have.
	written, forgotten Marks
	ordinal            uint64
	// jobs has the record that counts for each id.
	jobs map[string]*survivor
}

// Finish returns a commit that is whole by itself, and says what is not in it.
func (s *Salvage) Finish(occasion Occasion) (*pb.Commit, *pb.Repair) {
	old := cmp.Or(s.tally.Counters, &pb.Counters{})
	r := &repair{
		Salvage: s, Occasion: occasion, commit: &pb.Commit{}, ordinal: old.Ordinal,
		written: Written(old).Max(s.tally.Ends()), forgotten: Forgotten(old).Max(s.tally.Shed), jobs: map[string]*survivor{},
	}
	r.written = r.written.Max(r.forgotten)
	r.forgotten[Events] = s.tally.floor(Events)
	gaps, lostEvents := r.findGaps()
	r.writeRecords()
	r.chooseJobs()
	r.settleJobs()
	report := r.writeJobs()
	r.describeLoss(report, lostEvents)
	r.emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_STORAGE_DAMAGED, Detail: r.Damage})
	r.emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_QUEUE_REPAIRED, Actor: r.Caller, Detail: summarize(report)})

	counters := proto.CloneOf(old)
	// The number that is left out has readers start afresh here.
	counters.Commit, counters.Ordinal, counters.Event = max(old.Commit, r.Occasion.Commit)+2, r.ordinal, r.written[Events]
	counters.Shelved = &pb.ShelfMarks{Done: r.written[Done], Failed: r.written[Failed]}
	counters.Forgotten = &pb.ShelfMarks{Done: r.forgotten[Done], Failed: r.forgotten[Failed]}
	counters.Proof = &pb.Proof{Base: counters.Commit, Live: uint64(len(r.commit.Specs)), FirstEvent: r.forgotten[Events] + 1, Gaps: gaps}
	for _, status := range r.commit.Statuses {
		if status.Position != 0 {
			counters.Proof.Live--
		}
	}
	counters.Damages++
	r.commit.Counters = counters
	return r.commit, report
}

func (r *repair) emit(event *pb.Event) {
	r.written[Events]++
	event.Number, event.Time, event.Detail = r.written[Events], timestamppb.New(r.Now), limits.Clip(event.Detail, limits.Error)
	r.commit.Events = append(r.commit.Events, event)
}

// findGaps also puts in the commit the events that history can be given again.
func (r *repair) findGaps() (gaps []*pb.Gap, lostEvents spans) {
	var inJournal spans
	for _, event := range r.events {
		inJournal.add(event.Number, event.Number)
	}
	for _, part := range Parts {
		have := r.tally.history[part]
		missing := through(r.forgotten[part], r.written[part]).without(have)
		if part == Events {
			from := have.end() + 1
			for _, hole := range slices.Backward(missing) {
				if (hole.first == 1 || have.has(hole.first-1)) && len(through(hole.first-1, have.end()).without(inJournal)) == 0 {
					from = min(from, hole.first)
				}
			}
			r.commit.Events = slices.DeleteFunc(r.events, func(e *pb.Event) bool { return e.Number < from })
			missing = missing.without(inJournal.without(through(0, from-1)))
			lostEvents = missing.without(through(0, Written(r.tally.Counters)[Events]).without(r.tally.wanted(Events)))
		}
		for _, hole := range missing {
			gaps = append(gaps, &pb.Gap{Shelf: part, First: hole.first, Last: hole.last})
		}
	}
	return gaps, lostEvents
}

func (r *repair) writeRecords() {
	from, c := r.records, r.commit
	c.Queue, c.Ledgers, c.Types, c.Detections = cmp.Or(from.queue, &pb.QueueRecord{}), from.ledgers, inOrder(from.types), inOrder(from.detections)
	c.Runs, c.Tenants = inOrder(from.runs), inOrder(from.tenants)
	c.Workers = slices.DeleteFunc(inOrder(from.workers), (*pb.WorkerRecord).GetGone)
	c.Schedules = slices.DeleteFunc(inOrder(from.schedules), (*pb.ScheduleRecord).GetRemoved)
	c.Batches = slices.DeleteFunc(inOrder(from.batches), (*pb.BatchRecord).GetRemoved)
	c.Problems = slices.DeleteFunc(inOrder(from.problems), (*pb.ProblemRecord).GetRemoved)
	if r.JournalDamaged {
		// A run under way counts jobs that may be gone, so its detection is made again.
		c.Runs = slices.DeleteFunc(c.Runs, func(record *pb.RunRecord) bool { return !record.Run.GetState().Final() })
		for _, record := range c.Detections {
			record.HasTurn, record.CutRun, record.Repeat = false, "", true
		}
		for _, record := range c.Workers {
			record.Instance = ""
		}
	}
}

func (r *repair) describeLoss(report *pb.Repair, lostEvents spans) {
	report.Damage = r.Damage
	lose := func(format string, args ...any) { report.Lost = append(report.Lost, fmt.Sprintf(format, args...)) }
	named := r.lostJobs()
	report.LostJobs = named[:min(len(named), limits.BatchJobs)]
	old := r.tally.Counters
	var unread uint64
	for _, shelf := range []pb.Shelf{Done, Failed} {
		unread += r.tally.wanted(shelf).without(r.tally.history[shelf], r.positions[shelf]).count()
	}
	switch had, has := old.GetOrdinal(), uint64(len(r.jobs)); {
	case r.forgotten[Done]+r.forgotten[Failed] == 0 && had >= has+uint64(len(named)):
		if had > has {
			lose("%s", spelling.Count(had-has, "job"))
		}
	case len(named) > 0:
		lose("at least %s", spelling.Count(len(named), "job"))
	case unread > 0:
		lose("up to %s", spelling.Count(unread, "finished job"))
	}
	if len(lostEvents) > 0 {
		lose("%s", lostEvents.named("event"))
	}
	const changes = "a job, result, setting or schedule that was stored then may be gone, and a job that ended then may run again"
	holes := through(max(old.GetProof().GetBase(), 1)-1, old.GetCommit()).without(r.tally.commits)
	if r.JournalDamaged && len(holes) > 0 {
		lose("%s: %s", holes.named("commit"), changes)
	}
	if r.EndLost || r.JournalDamaged && len(holes) == 0 {
		lose("the commits from %d on: %s", old.GetCommit()+1, changes)
	}
}

// lostJobs are those that events name, that are gone, and that retention would have kept.
func (r *repair) lostJobs() (ids []string) {
	var keptFrom [len(Marks{})]int64
	for _, part := range []pb.Shelf{Done, Failed} {
		if r.forgotten[part] == 0 {
			continue
		}
		keptFrom[part] = r.newest
		for _, job := range r.shelved {
			if job.shelf == part && job.position > r.forgotten[part] {
				keptFrom[part] = min(keptFrom[part], job.at)
			}
		}
	}
	for id, last := range r.latest {
		state, ended := endings[last.kind]
		if r.jobs[id] == nil && (!ended || last.at > keptFrom[shelfFor(state)]) {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, func(a, b string) int { return cmp.Compare(r.latest[a].number, r.latest[b].number) })
	return ids
}

func summarize(report *pb.Repair) string {
	text := fmt.Sprintf("kept %d live and %d finished jobs; lost ", report.LiveJobs, report.FinishedJobs)
	if text += cmp.Or(strings.Join(report.Lost, "; "), "nothing"); len(report.LostJobs) > 0 {
		text += "; the jobs include " + strings.Join(report.LostJobs, ", ")
	}
	return text
}
