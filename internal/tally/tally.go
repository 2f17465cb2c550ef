// Package tally proves from a queue's records that none is missing, and salvages
// what is left when some are. It trusts no server's word on what a stream holds.
package tally

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"

	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// The three parts of history. Events take the place of the shelf that has no name.
const (
	Events = pb.Shelf_SHELF_UNSPECIFIED
	Done   = pb.Shelf_SHELF_DONE
	Failed = pb.Shelf_SHELF_FAILED
)

// Parts lists them.
var Parts = []pb.Shelf{Events, Done, Failed}

// Marks has a number for each part: that of an event, and a position on each shelf.
type Marks [Failed + 1]uint64

// Written returns how far each part had come at a commit.
func Written(c *pb.Counters) Marks {
	return Marks{c.GetEvent(), c.GetShelved().GetDone(), c.GetShelved().GetFailed()}
}

// Forgotten returns how much of each part had been let go at a commit.
func Forgotten(c *pb.Counters) Marks {
	return Marks{max(c.GetProof().GetFirstEvent(), 1) - 1, c.GetForgotten().GetDone(), c.GetForgotten().GetFailed()}
}

// Max returns the higher mark of each part.
func (m Marks) Max(other Marks) Marks {
	return Marks{max(m[Events], other[Events]), max(m[Done], other[Done]), max(m[Failed], other[Failed])}
}

// Exceeds reports whether any mark is the higher.
func (m Marks) Exceeds(other Marks) bool { return m.Max(other) != other }

// A Tally takes a queue's commits in order, and then the batches of its history.
// The zero value has seen none.
type Tally struct {
	// Counters are those of the last commit.
	Counters *pb.Counters
	// Shed is what history was right to let go, beyond what the counters say.
	Shed Marks

	// commits has the numbers of all that were seen.
	commits spans
	run     run
	history [len(Marks{})]spans
}

// A run is the latest commits that follow one another with none left out.
type run struct {
	first uint64
	// swept is set once a commit looks like the start of a sweep, which release 1 does not mark.
	swept bool
	// live has a bit for the ordinal of each job that is on no shelf.
	live        map[uint64]uint64
	withdrawals uint64
	// replayable is what history could be given again from these commits.
	replayable [len(Marks{})]spans
}

// Commit reports whether the commit starts afresh, so that those before it do not count.
func (t *Tally) Commit(c *pb.Commit) (afresh bool) {
	number, r := c.Counters.GetCommit(), &t.run
	if afresh = t.Counters == nil || number != t.Counters.Commit+1; afresh {
		*r = run{first: number, live: map[uint64]uint64{}}
	}
	t.Counters = cmp.Or(c.Counters, &pb.Counters{})
	t.commits.add(number, number)
	r.swept = r.swept || c.Queue != nil && (afresh || !slices.ContainsFunc(c.Events, changesSettings))
	for _, spec := range c.Specs {
		r.live[spec.Ordinal/64] |= 1 << (spec.Ordinal % 64)
	}
	for _, status := range c.Statuses {
		if word, bit := status.Ordinal/64, uint64(1)<<(status.Ordinal%64); status.Position != 0 && r.live[word]&bit != 0 {
			r.live[word] &^= bit
			r.replayable[PartOf(status.Shelf)].add(status.Position, status.Position)
		}
	}
	for _, w := range c.Withdrawals {
		r.withdrawals++
		r.replayable[PartOf(w.Shelf)].add(w.Position, w.Position)
	}
	for _, event := range c.Events {
		r.replayable[Events].add(event.Number, event.Number)
	}
	return afresh
}

func changesSettings(e *pb.Event) bool { return e.Kind == pb.EventKind_EVENT_KIND_SETTINGS_CHANGED }

// PartOf takes any shelf but that of failed jobs for the other.
func PartOf(shelf pb.Shelf) pb.Shelf {
	if shelf == Failed {
		return Failed
	}
	return Done
}

// Batch takes the first and last number of a batch in history. It replaces any
// that were written before it from the same number on.
func (t *Tally) Batch(part pb.Shelf, first, last uint64) {
	have := &t.history[part]
	if first <= have.end() {
		*have = have.without(through(max(first, 1)-1, have.end()))
	}
	have.add(first, last)
}

// JournalLacks says what is missing from the commits so far, or "" if they hold all that is live.
func (t *Tally) JournalLacks() string {
	if t.Counters == nil {
		return ""
	}
	r, proof, written := t.run, t.Counters.Proof, Written(t.Counters)
	var found uint64
	for _, word := range r.live {
		found += uint64(bits.OnesCount64(word))
	}
	live := proof.GetLive()
	if proof == nil {
		// Each job is live or took a position, and a withdrawal takes one and gives one back.
		taken := written[Done] + written[Failed]
		live = max(t.Counters.Ordinal+2*r.withdrawals, taken) - taken
	}
	based := r.first == 1 || r.first <= proof.GetBase() || proof.GetBase() == 0 && r.swept
	switch missing := through(max(proof.GetBase(), 1)-1, r.first-1).without(t.commits); {
	case !based && len(missing) > 0:
		return missing.named("commit") + " cannot be read"
	case !based:
		return fmt.Sprintf("commit %d is out of order", r.first)
	case found < live:
		return fmt.Sprintf("it has %d of %s", found, spelling.Count(live, "live job"))
	}
	return ""
}

// Ends returns how far each part of history has come.
func (t *Tally) Ends() Marks {
	return Marks{t.history[Events].end(), t.history[Done].end(), t.history[Failed].end()}
}

// floor is the last number of a part that history need not have.
func (t *Tally) floor(part pb.Shelf) uint64 {
	floor := Forgotten(t.Counters).Max(t.Shed)[part]
	if have := t.history[Events]; part == Events && t.Counters.GetProof().GetFirstEvent() == 0 && len(have) > 0 {
		// Release 1 does not record how far it has trimmed events.
		return max(floor, have[0].first-1)
	}
	return floor
}

// wanted is what history should have of a part, or be given.
func (t *Tally) wanted(part pb.Shelf) spans {
	var lost spans
	for _, gap := range t.Counters.GetProof().GetGaps() {
		if gap.Shelf == part {
			lost.add(gap.First, gap.Last)
		}
	}
	return through(t.floor(part), Written(t.Counters)[part]).without(lost)
}

// replays reports whether the journal can give history all of a part from a number on.
func (t *Tally) replays(part pb.Shelf, from uint64) bool {
	have := t.history[part]
	if part == Events && from < have.end() && from > 1 && !have.has(from-1) {
		// Without the hash of the event before, the later ones would get new hashes.
		return false
	}
	return len(t.wanted(part).without(through(0, from-1), t.run.replayable[part])) == 0
}

var nouns = [len(Marks{})]string{"event", "finished job", "failed job"}

// History returns the point in each part from which the journal can write the rest
// again. That is its end, unless it has a hole. lacks says what neither has, if anything.
func (t *Tally) History() (sound Marks, lacks string) {
	sound = t.Ends()
	for _, part := range Parts {
		missing := t.wanted(part).without(t.history[part])
		if len(missing) == 0 {
			continue
		}
		if sound[part] = t.history[part].before(missing[0].first); !t.replays(part, missing[0].first) {
			lacks = cmp.Or(lacks, missing.named(nouns[part])+" cannot be read")
		}
	}
	return sound, lacks
}

// Proof returns what the next commit can say of a queue that is whole.
func (t *Tally) Proof() *pb.Proof {
	old := t.Counters.GetProof()
	proof := &pb.Proof{Base: old.GetBase(), Live: old.GetLive(), Gaps: old.GetGaps()}
	if proof.Base == 0 && t.run.first <= 1 {
		proof.Base = 1
	}
	// Where release 1 has trimmed events, its last purge may still be on its way.
	if floor := t.floor(Events); old.GetFirstEvent() != 0 || floor == 0 {
		proof.FirstEvent = floor + 1
	}
	return proof
}
