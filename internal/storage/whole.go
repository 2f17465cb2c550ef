package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/tally"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/kv/buckets"
	pb "github.com/muster/muster/proto/muster/v1"
)

// ErrTrimmed says that a read must start again.
var ErrTrimmed = errors.New("the journal was trimmed while it was read")

// A Damage says that no copy of a stream has all that a queue needs.
type Damage struct {
	Queue, Stream, What string

	journal, endLost, unloadable bool
	// replicas are those that were read.
	replicas []string
	// rebuild is set for a hole in history that the journal can fill.
	rebuild *rewind
}

// Finding says what is damaged, without the queue's name.
func (d *Damage) Finding() string { return fmt.Sprintf("in the stream %s, %s", d.Stream, d.What) }

func (d *Damage) Error() string { return fmt.Sprintf("queue %s is damaged: %s", d.Queue, d.Finding()) }

// Contradiction returns the damage of a journal that is whole, and makes no sense.
func (q *Queue) Contradiction(cause string) *Damage {
	return &Damage{Queue: q.name, Stream: q.Journal.log.stream.name, What: "the records contradict each other: " + cause, journal: true, unloadable: true}
}

// OfPayloads reports whether only stored payloads are lost, which no repair brings back.
func (d *Damage) OfPayloads() bool { return strings.HasPrefix(d.Stream, payloadsPrefix) }

// Unloadable reports whether the damage shows only at a load.
func (d *Damage) Unloadable() bool { return d.unloadable }

// Standing is how far the writers behind the journal had come.
type Standing struct {
	Ends tally.Marks
	// Head is the hash of the last event.
	Head   []byte
	Viewed api.Checkpoint
}

// A Sink takes a queue's commits, and then its history. Any part may be nil.
type Sink struct {
	// Begin comes first, and again whenever all that came before is to be dropped.
	Begin  func(Claim) error
	Commit func(*pb.Commit) error
	Jobs   func(*pb.JobBatch) error
	Events func(*pb.EventBatch) error
}

func give[T Claim | *pb.Commit | *pb.JobBatch | *pb.EventBatch](to func(T) error, value T) error {
	if to == nil {
		return nil
	}
	return to(value)
}

// A reading reads a queue until the records prove that they are whole, from one replica after another.
type reading struct {
	*Queue
	sink Sink
	// claimed is set for the owner's, which may write. Anyone else's reads a queue that is in use.
	claimed bool
	// thorough has every event read, and not only the first and the last.
	thorough bool
	// A lenient reading gives the sink all that it finds in one pass, and notes the first damage.
	lenient bool
	damage  *Damage
	// faults has what each replica that is shunned was found to lack.
	faults []*Damage

	// floor is the journal's last sequence when its end was checked.
	floor uint64
	// badRecords is set for each stream that counts messages which cannot be read.
	badRecords map[string]bool

	standing Standing
	// pinned is set once standing comes from a scan, and not from the leader.
	pinned bool
	tally  tally.Tally
}

// Check reads a queue and changes nothing. The error is a *Damage if it is not whole.
func (q *Queue) Check(ctx context.Context) error {
	return (&reading{Queue: q, thorough: true}).run(ctx)
}

// CheckQueue is Check with patience for a NATS that has just restarted, to which not every connection is back yet.
func (s *Store) CheckQueue(ctx context.Context, name string) error {
	for began := time.Now(); ; {
		q, err := s.OpenQueue(ctx, name)
		if err == nil {
			err = q.Check(ctx)
		}
		_, damaged := errors.AsType[*Damage](err)
		if err == nil || damaged || IsGone(err) || time.Since(began) > settlePatience || !wake.After(ctx, retryPause) {
			return err
		}
	}
}

// A Claim is an owner's hold on a queue.
type Claim struct {
	Epoch uint64
	Standing
	// Proof is set once all has been read.
	Proof *pb.Proof
	// Rewrite is set if the journal has a bad record, so that all that is live should be written again at once.
	Rewrite bool
}

// Take fences every earlier owner, and gives the sink all that they left. From then
// on, trouble hears why a commit is slow, and slow why a write to history is.
// The error is a *Damage if there is no whole copy.
func (q *Queue) Take(ctx context.Context, admin string, sink Sink, trouble, slow func(error)) (claim Claim, err error) {
	r := &reading{Queue: q, sink: sink, claimed: true}
	// A claim would take the place of a message that is lost, and so hide that.
	if err := r.insist(ctx, r.checkEnd); err != nil {
		return claim, err
	}
	if claim.Epoch, err = q.claim(ctx, admin, r.floor, trouble, slow); err != nil {
		return claim, err
	}
	// Its claim is the first thing that history has ever had.
	historyIsNew := q.History.log.last == q.History.log.stream.origin()+1
	if err := q.store().Leases.markBegun(ctx, q.name, q.Journal.log.stream.origin()); err != nil {
		return claim, err
	}
	state, err := q.History.log.stream.state(ctx)
	if r.thorough = state.Msgs <= manyBatches || q.store().isSuspect(q.name); err == nil {
		err = r.run(ctx)
	}
	if err == nil && historyIsNew && r.tally.Counters != nil {
		err = q.History.log.stream.tell(ctx, "all of it was missing, and it is written again from the journal")
	}
	if err == nil {
		err = q.History.settleClaim(ctx, claim.Epoch, r.badRecords[q.History.log.stream.name])
	}
	rewrite := r.badRecords[q.Journal.log.stream.name]
	if err == nil && rewrite {
		err = q.Journal.log.leaveBlock(ctx, q.Journal.subject, 0)
	}
	q.History.eventsChecked.Store(r.thorough)
	return Claim{claim.Epoch, r.standing, r.tally.Proof(), rewrite}, err
}

// noteBadRecords follows a scan of a whole stream that nobody else writes to.
func (r *reading) noteBadRecords(scan *scan, state jetstream.StreamState) {
	if scan.subjects != nil || !r.claimed || scan.visited >= state.Msgs {
		return
	}
	if r.badRecords == nil {
		r.badRecords = map[string]bool{}
	}
	r.badRecords[scan.stream.name] = true
}

func (q *Queue) claim(ctx context.Context, admin string, reached uint64, trouble, slow func(error)) (uint64, error) {
	epoch, err := q.Journal.Claim(ctx, admin, reached, trouble)
	if err == nil {
		err = q.History.Claim(ctx, admin, epoch, slow)
	}
	if err == nil {
		err = q.View.Claim(ctx, admin, epoch)
	}
	return epoch, err
}

func (r *reading) run(ctx context.Context) error {
	for rewinds := 0; ; rewinds++ {
		err := r.insist(ctx, r.once)
		at := slices.IndexFunc(r.faults, func(fault *Damage) bool { return fault.rebuild != nil })
		if _, damaged := errors.AsType[*Damage](err); !damaged || at < 0 || rewinds == 3 {
			return err
		}
		fault := r.faults[at]
		r.faults = slices.DeleteFunc(r.faults, func(other *Damage) bool { return other.Stream == fault.Stream })
		if err := r.rewind(ctx, fault); err != nil {
			return err
		}
	}
}

// insist repeats a read until it finds no damage, or no replica is left to try.
func (r *reading) insist(ctx context.Context, read func(context.Context) error) error {
	for {
		err := read(ctx)
		if err == nil {
			return r.blame(ctx)
		}
		fault, damaged := errors.AsType[*Damage](err)
		if !damaged {
			return err
		}
		if err := r.checkClaim(ctx); err != nil {
			return err
		}
		if !fault.journal && !r.thorough {
			r.thorough = true
			continue
		}
		r.faults = append(r.faults, fault)
		if more, err := r.moveOn(ctx, fault); !more || err != nil {
			return cmp.Or[error](err, fault)
		}
	}
}

// checkClaim tells damage from the trimming of a later owner.
func (r *reading) checkClaim(ctx context.Context) error {
	if !r.claimed || r.Journal.log.last == 0 {
		return nil
	}
	state, err := r.Journal.log.stream.state(ctx)
	if err == nil && state.LastSeq > r.Journal.log.last {
		return ErrFenced
	}
	if err == nil && state.LastSeq < r.Journal.log.last {
		return errCut
	}
	return err
}

func (r *reading) streamOf(fault *Damage) stream {
	if fault.journal {
		return r.Journal.log.stream
	}
	return r.History.log.stream
}

func (r *reading) shunned(s stream) (replicas []string) {
	for _, fault := range r.faults {
		if fault.Stream == s.name && len(fault.replicas) > 0 {
			replicas = append(replicas, fault.replicas[0])
		}
	}
	return replicas
}

// moveOn reports whether there is another replica. It takes the lead from one that is shunned, since single reads go there.
func (r *reading) moveOn(ctx context.Context, fault *Damage) (bool, error) {
	s := r.streamOf(fault)
	if !s.replicated() || len(r.faults) > 4*s.store.options.Replicas {
		return false, nil
	}
	info, err := s.info(ctx)
	group, shunned := groupOf(info), r.shunned(s)
	isShunned := func(replica string) bool { return slices.Contains(shunned, replica) }
	if err != nil || !isShunned(group.Leader) {
		return true, err
	}
	if others := slices.DeleteFunc(group.Followers, isShunned); len(others) > 0 {
		return true, s.lead(ctx, others[0])
	}
	if down := slices.DeleteFunc(group.Missing, isShunned); len(down) > 0 {
		fault.What += fmt.Sprintf("; %s, which is down or behind, may have a whole copy, so bring that back first", strings.Join(down, " or "))
	}
	return false, nil
}

// blame follows a read that was whole, which proves the earlier ones wrong. Only an owner writes.
func (r *reading) blame(ctx context.Context) (err error) {
	if !r.claimed {
		return nil
	}
	for _, fault := range r.faults {
		if s := r.streamOf(fault); len(fault.replicas) == 1 && s.replicated() {
			err = errors.Join(err, s.blame(ctx, fault.replicas[0], fault.What))
		}
	}
	return err
}

// found returns the damage as an error, unless the reading is lenient.
func (r *reading) found(fault *Damage) error {
	if fault.Queue, fault.Stream = r.name, r.streamOf(fault).name; !r.lenient {
		return fault
	}
	if fault.rebuild == nil {
		r.damage = cmp.Or(r.damage, fault)
	}
	return nil
}

// checkEnd holds the journal's last sequence against its witnesses.
func (r *reading) checkEnd(ctx context.Context) error {
	reached, err := r.reached(ctx)
	if err != nil {
		return err
	}
	info, err := r.Journal.log.stream.info(ctx)
	if r.floor = info.State.LastSeq; err != nil || r.floor >= reached {
		return err
	}
	if r.claimed {
		if err := r.store().Leases.tellReached(ctx, r.name, reached); err != nil {
			return err
		}
	}
	what := "the last " + spelling.Count(reached-info.State.LastSeq, "message") + " cannot be found"
	return r.found(&Damage{What: what, journal: true, endLost: true, replicas: []string{groupOf(info).Leader}})
}

func (r *reading) once(ctx context.Context) (err error) {
	if !r.claimed {
		err = r.checkEnd(ctx)
	}
	if err == nil && !r.pinned {
		r.standing, err = r.readStanding(ctx)
	}
	if err != nil {
		return err
	}
	r.tally = tally.Tally{}
	replicas, err := r.readJournal(ctx)
	if err != nil {
		return err
	}
	viewed := r.standing.Viewed.Commit
	if last := r.tally.Counters; r.standing.Ends.Exceeds(tally.Written(last)) || viewed > last.GetCommit() && viewed != math.MaxInt64 {
		what := endOf(last)
		if err := r.found(&Damage{What: what, journal: true, endLost: true, replicas: replicas}); err != nil {
			return err
		}
	}
	return r.readHistory(ctx)
}

func endOf(last *pb.Counters) string {
	return fmt.Sprintf("the commits from %d on cannot be read", last.GetCommit()+1)
}

func (r *reading) readStanding(ctx context.Context) (standing Standing, err error) {
	if _, err = readKey(ctx, r.View, buckets.CheckpointKey, &standing.Viewed); err == nil {
		standing.Ends, standing.Head, err = r.History.ends(ctx)
	}
	return standing, err
}

func (r *reading) readJournal(ctx context.Context) (replicas []string, err error) {
	s := r.Journal.log.stream
	info, err := s.info(ctx)
	if err = cmp.Or(err, give(r.sink.Begin, Claim{Epoch: r.Journal.log.last, Standing: r.standing})); err != nil {
		return nil, err
	}
	before := info.State
	if r.claimed {
		before.LastSeq = r.Journal.log.last
	}
	scan := s.scan(before.FirstSeq, before.LastSeq)
	scan.shunned, scan.leader = r.shunned(s), groupOf(info).Leader
	if len(scan.shunned) > 0 {
		// The leader's first message may not be the first.
		scan.from = 1
	}
	endLost, err := r.Journal.read(ctx, scan, func(commit *pb.Commit) error {
		if first := r.tally.Counters == nil; r.tally.Commit(commit) && !first && !r.lenient {
			if err := give(r.sink.Begin, Claim{Epoch: r.Journal.log.last, Standing: r.standing}); err != nil {
				return err
			}
		}
		return give(r.sink.Commit, commit)
	})
	r.noteBadRecords(scan, before)
	what := r.tally.JournalLacks()
	if endLost {
		what = cmp.Or(what, endOf(r.tally.Counters))
	}
	if len(scan.replicas) == 0 {
		scan.read(scan.leader)
	}
	if err != nil || what == "" {
		return scan.replicas, err
	}
	after, err := s.info(ctx)
	if err == nil && after.State.FirstSeq > max(before.FirstSeq, 1) && groupOf(after).Leader == scan.leader && after.State.LastSeq > before.LastSeq {
		err = ErrTrimmed
	}
	return scan.replicas, cmp.Or(err, r.found(&Damage{What: what, journal: true, endLost: endLost, replicas: scan.replicas}))
}
