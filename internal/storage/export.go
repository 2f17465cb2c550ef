package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
)

// exportTries is how often a queue is read, if it is trimmed each time before the read has ended.
const exportTries = 10

// An Output takes the records of a backup.
type Output interface {
	Write(*pb.BackupRecord) error
	// Keep makes all so far final, and Drop takes back all since.
	Keep() error
	Drop() error
	// WentRound hears of a copy that was not whole, when another was.
	WentRound(finding string)
	// Lacks hears of something that is lost, and that the queue can do without.
	Lacks(finding string)
}

// Export gives all that a store holds, while it is in use, and changes nothing. Each queue is as it
// was at one commit. One that is not whole fails it with a *Damage, unless damage is to be skipped:
// then it gives what can be read, and a record that says so. With no queues named, it gives all.
func (s *Store) Export(ctx context.Context, out Output, skipDamage bool, queues ...string) error {
	everything := len(queues) == 0
	if everything {
		leased, err := s.Leases.Queues(ctx)
		stored, listErr := s.Queues(ctx)
		if err = errors.Join(err, listErr); err != nil {
			return err
		}
		if queues, err = s.withoutRemoved(ctx, slices.Compact(slices.Sorted(slices.Values(append(leased, stored...))))); err != nil {
			return err
		}
	}
	if len(queues) == 0 {
		return UnfitError("this Muster has no queue, so there is nothing to back up")
	}
	if err := s.checkFormat(ctx); err != nil {
		return err
	}
	format := s.format.Load()
	if err := out.Write(&pb.BackupRecord{Format: uint32(format), Queues: queues, Sealed: true}); err != nil {
		return err
	}
	for _, name := range queues {
		if err := errors.Join(out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Queue{Queue: name}}), out.Keep()); err != nil {
			return err
		}
		if err := s.exportQueue(ctx, name, out, skipDamage); err != nil {
			return err
		}
	}
	if everything {
		err := s.Logs.stream.scanAll(ctx, 1, func(msg stored) error {
			return out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Log{Log: &pb.StoredMessage{Subject: msg.subject, Data: msg.data}}})
		})
		if err != nil {
			return err
		}
	}
	// The format may have risen meanwhile. A reader checks that of every record.
	return cmp.Or(s.checkFormat(ctx), out.Write(&pb.BackupRecord{Format: uint32(s.format.Load()), Sealed: true}))
}

func (s *Store) exportQueue(ctx context.Context, name string, out Output, skipDamage bool) (err error) {
	payloads, err := s.exportFirstPayloads(ctx, name, out)
	if err != nil {
		return err
	}
	for lenient, tries := false, 1; ; tries++ {
		err = untilReachable(ctx, s.js.Conn(), func() error { return s.tryExport(ctx, name, out, payloads, lenient) })
		damage, damaged := errors.AsType[*Damage](err)
		switch {
		case errors.Is(err, ErrTrimmed) && tries == exportTries:
			return fmt.Errorf("queue %s: %w, %d times over: try again under less load, or after `muster admin stop`", name, err, tries)
		case errors.Is(err, ErrTrimmed):
		case !damaged || !skipDamage:
			return err
		case lenient:
			return out.Write(&pb.BackupRecord{Damage: damage.Finding()})
		default:
			lenient = true
		}
	}
}

// tryExport reads the journal first: whatever that has let go is then in history.
func (s *Store) tryExport(ctx context.Context, name string, out Output, payloads *payloadExport, lenient bool) error {
	lease, _, err := s.Leases.Queue(ctx, name)
	if err != nil {
		return err
	}
	if lease.Restoring {
		return UnfitError(fmt.Sprintf("queue %s is half restored, so there is nothing whole to back up: run `muster restore` to its end", name))
	}
	q, err := s.findQueue(ctx, name)
	if err != nil || q == nil {
		return err
	}
	r := &reading{Queue: q, thorough: true, lenient: lenient}
	r.sink = Sink{
		Begin: func(Claim) error {
			payloads.begin()
			return out.Drop()
		},
		Commit: func(commit *pb.Commit) error {
			payloads.noteCommit(commit)
			return out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Commit{Commit: commit}})
		},
		// These leave out what came after the last commit that was read, unless that may not be the last.
		Jobs: func(batch *pb.JobBatch) error {
			if end := tally.Written(r.tally.Counters)[shelfOf(batch)]; r.damage == nil {
				batch.Jobs = batch.Jobs[:min(uint64(len(batch.Jobs)), max(end+1, batch.FirstPosition)-batch.FirstPosition)]
			}
			if len(batch.Jobs) == 0 {
				return nil
			}
			if err := payloads.noteJobs(batch); err != nil {
				return err
			}
			return out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Jobs{Jobs: batch}})
		},
		Events: func(batch *pb.EventBatch) error {
			batch.Events = slices.DeleteFunc(batch.Events, func(e *pb.Event) bool { return r.damage == nil && e.Number > r.tally.Counters.GetEvent() })
			if len(batch.Events) == 0 {
				return nil
			}
			return out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Events{Events: batch}})
		},
	}
	if err := r.run(ctx); err != nil {
		return err
	}
	for _, fault := range r.faults {
		if r.damage == nil && len(fault.replicas) == 1 {
			out.WentRound(fmt.Sprintf("on the NATS server %s, %s", fault.replicas[0], fault.Finding()))
		}
	}
	if err := r.exportShed(out); err != nil {
		return err
	}
	if err := r.exportResults(ctx, out); err != nil {
		return err
	}
	err = payloads.finish(ctx, tally.Forgotten(r.tally.Counters).Max(r.tally.Shed))
	if _, lost := errors.AsType[*Damage](err); r.damage == nil || err != nil && !lost {
		return err
	}
	return cmp.Or[error](r.exportTracked(ctx, out), r.damage)
}

// exportTracked gives the jobs in the view, from which a repair gets back some that the journal has lost.
func (r *reading) exportTracked(ctx context.Context, out Output) error {
	latest := map[string][]byte{}
	err := r.View.Jobs(ctx, func(entry Entry) { latest[entry.Key] = entry.Value })
	for _, key := range slices.Sorted(maps.Keys(latest)) {
		if err == nil && len(latest[key]) > 0 {
			err = out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Tracked{Tracked: &pb.StoredMessage{Subject: key, Data: latest[key]}}})
		}
	}
	return err
}

// exportShed adds a commit that lets go of what was trimmed during the read, so that the copy is whole by itself.
func (r *reading) exportShed(out Output) error {
	if r.tally.Counters == nil {
		return nil
	}
	counters := proto.CloneOf(r.tally.Counters)
	was, written := tally.Forgotten(counters), tally.Written(counters)
	now := was.Max(r.tally.Shed)
	if counters.Proof.GetFirstEvent() != 0 {
		counters.Proof.FirstEvent = min(now[tally.Events], written[tally.Events]) + 1
	}
	counters.Forgotten = &pb.ShelfMarks{Done: min(now[tally.Done], written[tally.Done]), Failed: min(now[tally.Failed], written[tally.Failed])}
	if counters.Commit++; tally.Forgotten(counters) == was {
		return nil
	}
	return out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Commit{Commit: &pb.Commit{Counters: counters}}})
}

// exportResults gives the results that the last commit had not taken, unless a later one has, and has let them go.
func (r *reading) exportResults(ctx context.Context, out Output) error {
	last, err := r.Completions.Last(ctx)
	if err != nil {
		return err
	}
	var lostThrough uint64
	lost, err := r.Completions.read(ctx, r.tally.Counters.GetCompletion(), last, func(msg stored) error {
		if msg.subject == "" {
			lostThrough = msg.sequence
			return nil
		}
		return out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Completion{Completion: &pb.StoredMessage{Subject: msg.subject, Data: msg.data}}})
	})
	if err != nil || lost == 0 {
		return err
	}
	latest, err := r.Journal.latest(ctx)
	if err == nil && latest.GetCompletion() < lostThrough && r.damage == nil {
		return &Damage{Queue: r.name, Stream: r.Completions.stream.name, What: spelling.Count(lost, "message") + " with results cannot be found"}
	}
	return err
}
