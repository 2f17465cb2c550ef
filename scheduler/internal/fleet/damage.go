package fleet

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/subjects"
)

// A damaged queue is read again this often at most, since a whole copy may have come back.
const recheckEvery = 5 * time.Second

// A repair is one that a caller has asked for. The last of each queue is kept, for a request that is repeated.
type repair struct {
	request, caller string
	done            chan struct{}
	report          *pb.Repair
	err             error
}

func (r *repair) finish(report *pb.Repair, err error) {
	r.report, r.err = report, err
	close(r.done)
}

func advice(damage *storage.Damage) string {
	return damage.Error() + "; it is stopped until you run `muster queue repair " + damage.Queue + "`, which keeps all that can be read, or restore a backup"
}

// damage is nil unless the owner stopped for that.
func (t *tenure) damage() *storage.Damage {
	if t == nil {
		return nil
	}
	damage, _ := errors.AsType[*storage.Damage](t.failure)
	return damage
}

// nurse holds a damaged queue until it has been repaired, or is found to be whole.
func (a *Admin) nurse(ctx context.Context, t *tenure, damage *storage.Damage) {
	a.log.Error(advice(damage), "queue", damage.Queue)
	for pause := recheckEvery; ; {
		var asked *repair
		select {
		case <-ctx.Done():
			return
		case asked = <-t.repairs:
		case <-time.After(pause):
		}
		began := time.Now()
		q, err := a.config.Owner.Store.OpenQueue(ctx, damage.Queue)
		switch {
		case asked != nil && err != nil:
			asked.finish(nil, err)
		case asked != nil:
			if asked.finish(a.mend(ctx, q, damage, asked.caller)); asked.err == nil {
				return
			}
		case err == nil && !damage.Unloadable() && q.Check(ctx) == nil:
			return
		}
		pause = max(recheckEvery, 20*time.Since(began))
	}
}

func (a *Admin) mend(ctx context.Context, q *storage.Queue, damage *storage.Damage, caller string) (*pb.Repair, error) {
	kept, err := a.config.Keep(damage.Queue)
	if err != nil {
		return nil, api.Errorf(api.ErrConflict, "cannot keep the damaged files, so nothing was changed: %v", err)
	}
	report, err := q.Repair(ctx, storage.Repair{Admin: a.config.Owner.Admin, Caller: caller, Damage: damage, Tracked: owner.Untrack})
	if err == nil {
		report.Kept = kept
		a.log.Warn("repaired the queue", "queue", damage.Queue, "lost", report.Lost, "kept", kept)
	}
	return report, err
}

// answerRepair holds its reply for a while. The caller asks again with the same id until the repair has ended.
func (a *Admin) answerRepair(ctx context.Context, route subjects.Route, msg *nats.Msg) {
	request := &pb.Named{}
	if _, err := a.config.Owner.Tokens.Admit(route); err != nil {
		owner.Refuse(msg, err)
		return
	}
	if err := wire.Decode(msg.Data, request); err != nil {
		owner.Refuse(msg, api.Invalid(err))
		return
	}
	a.mu.Lock()
	r := a.repairs[route.Queue]
	if r == nil || hasEnded(r.done) && (r.request != request.Name || request.Name == "") {
		r = &repair{request: request.Name, caller: route.Caller, done: make(chan struct{})}
		a.repairs[route.Queue] = r
		go a.pursue(ctx, route.Queue, r)
	}
	a.mu.Unlock()
	select {
	case <-r.done:
		if r.err != nil {
			// The same request may then try again.
			a.mu.Lock()
			maps.DeleteFunc(a.repairs, func(_ string, last *repair) bool { return last == r })
			a.mu.Unlock()
		}
		owner.Respond(msg, r.report, r.err)
	case <-time.After(api.Hold):
		owner.Respond(msg, &pb.Repair{UnderWay: true}, nil)
	case <-ctx.Done():
	}
}

func hasEnded(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// pursue hands a repair to a tenure that has found its queue damaged. A queue that is served is checked first.
func (a *Admin) pursue(ctx context.Context, queue string, r *repair) {
	var found *storage.Damage
	var kept []string
	for ctx.Err() == nil {
		a.mu.Lock()
		t, changed, mine := a.tenures[queue], a.changed, a.roster.queues[queue].Instance == a.lease.Instance
		var repairs chan *repair
		if t.damage() != nil {
			repairs = t.repairs
		}
		serving := t.serving()
		a.mu.Unlock()
		switch {
		case !mine:
			r.finish(nil, api.Errorf(api.ErrUnavailable, "the queue is changing owner"))
			return
		case serving && found != nil:
			r.finish(a.rewritten(ctx, t, r.caller, found, kept))
			return
		case serving:
			var err error
			if found, kept, err = a.checkServed(ctx, queue, t); err != nil {
				r.finish(nil, err)
				return
			} else if found == nil {
				r.finish(a.checkPayloads(ctx, queue, t, r.caller))
				return
			}
		}
		select {
		case repairs <- r:
			return
		case <-changed:
		case <-ctx.Done():
		}
	}
	r.finish(nil, ctx.Err())
}

// checkServed reads a queue that is served. If it is damaged, its owner writes what it remembers, and ends.
func (a *Admin) checkServed(ctx context.Context, queue string, t *tenure) (damage *storage.Damage, kept []string, err error) {
	err = a.config.Owner.Store.CheckQueue(ctx, queue)
	damage, damaged := errors.AsType[*storage.Damage](err)
	if !damaged {
		return nil, nil, err
	}
	if kept, err = a.config.Keep(queue); err != nil {
		return nil, nil, api.Errorf(api.ErrConflict, "cannot keep the damaged files, so nothing was changed: %v", err)
	}
	a.rewrite(ctx, queue, t)
	a.mu.Lock()
	t.end()
	a.mu.Unlock()
	return damage, kept, nil
}

// checkAfterRestart reads every queue again once NATS has restarted under its only copy. The
// owners still have in memory what its files may have lost.
func (a *Admin) checkAfterRestart(ctx context.Context) {
	conn, store := a.config.Owner.Conn, a.config.Owner.Store
	for server := conn.ConnectedServerId(); store.Replicas() == 1; {
		select {
		case <-a.reconnected:
		case <-ctx.Done():
			return
		}
		was := server
		if server = conn.ConnectedServerId(); server == was || !wake.After(ctx, a.beat()) {
			continue
		}
		err := store.Remake(ctx)
		a.mu.Lock()
		tenures := maps.Clone(a.tenures)
		maps.DeleteFunc(tenures, func(_ string, t *tenure) bool { return !t.serving() })
		a.mu.Unlock()
		for queue, t := range tenures {
			damage, _, checkErr := a.checkServed(ctx, queue, t)
			if err = errors.Join(err, checkErr); damage != nil {
				err = errors.Join(err, a.leases.Notify(ctx, damage.AfterRestart()))
			}
		}
		if err != nil {
			a.log.Debug("not every queue was checked after NATS restarted", "error", err)
		}
	}
}

// Rescue has the owner of a damaged stream's queue write again all that it has in memory.
func (a *Admin) Rescue(ctx context.Context, stream string) {
	queue := storage.Notice{Stream: stream}.Queue()
	a.mu.Lock()
	t := a.tenures[queue]
	serving := t.serving()
	a.mu.Unlock()
	if serving {
		a.rewrite(ctx, queue, t)
	}
}

func (a *Admin) rewrite(ctx context.Context, queue string, t *tenure) {
	if err := t.owner.Rewrite(ctx); err != nil {
		a.log.Warn("cannot write the queue again from memory", "queue", queue, "error", err)
	}
}

// rewritten is the report for a queue that its owner's memory has made whole.
func (a *Admin) rewritten(ctx context.Context, t *tenure, caller string, damage *storage.Damage, kept []string) (*pb.Repair, error) {
	report := a.reportOn(ctx, damage)
	report.Kept = kept
	outcome := damage.Finding() + "; it was written again from memory, and nothing was lost"
	return report, errors.Join(t.owner.RecordRepair(ctx, caller, outcome), a.leases.Notify(ctx, storage.Notice{Stream: damage.Stream, Text: outcome}))
}

func (a *Admin) reportOn(ctx context.Context, damage *storage.Damage) *pb.Repair {
	jobs := a.askOwner(ctx, damage.Queue).Jobs
	return &pb.Repair{
		Queue: damage.Queue, Damage: damage.Finding(), LiveJobs: uint64(jobs.Live()),
		FinishedJobs: uint64(jobs.GetCompleted() + jobs.GetFailed() + jobs.GetCanceled() + jobs.GetStale()),
	}
}

// checkPayloads is the repair of a queue whose records are whole.
func (a *Admin) checkPayloads(ctx context.Context, queue string, t *tenure, caller string) (*pb.Repair, error) {
	ids, err := t.owner.FailJobsWithLostPayloads(ctx)
	if len(ids) == 0 {
		return &pb.Repair{Queue: queue}, err
	}
	report := a.reportOn(ctx, storage.LostPayloads(queue, len(ids)))
	report.Lost, report.LostJobs = []string{"the payloads of " + spelling.Count(len(ids), "job") + ", now failed"}, ids[:min(len(ids), limits.BatchJobs)]
	return report, errors.Join(err, t.owner.RecordRepair(ctx, caller, report.Damage))
}

// Notices returns those that have yet to expire.
func (a *Admin) Notices() []storage.Notice {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.roster.currentNotices()
}

func (r roster) currentNotices() (notices []storage.Notice) {
	maps.DeleteFunc(r.notices, func(_ string, n storage.Notice) bool { return time.Now().After(n.Until) })
	for _, key := range slices.Sorted(maps.Keys(r.notices)) {
		notices = append(notices, r.notices[key])
	}
	return notices
}

// recordNotices has this admin's owners make the events that are due.
func (a *Admin) recordNotices(ctx context.Context) {
	recorded := map[uint64]bool{}
	a.atEachChange(ctx, func() {
		for _, notice := range a.Notices() {
			a.mu.Lock()
			t := a.tenures[notice.Queue()]
			serving := t.serving()
			a.mu.Unlock()
			if notice.Recorded || !serving || !recorded[notice.Revision] && t.owner.Record(ctx, notice) != nil {
				continue
			}
			if !recorded[notice.Revision] {
				a.log.Warn(notice.Text, "queue", notice.Queue())
			}
			recorded[notice.Revision] = true
			if err := a.leases.MarkRecorded(ctx, notice); err != nil {
				a.log.Debug("a notice will be marked later", "error", err)
			}
		}
	})
}
