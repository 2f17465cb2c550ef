package owner

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nuid"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/ration"
)

const (
	// A watch lasts for watchLease after its last request. One that has more to tell waits longer, for a caller that was suspended.
	watchLease, longWatchLease = 30 * time.Second, 10 * time.Minute
	maxWatches                 = 100_000
	// watchedBytes bounds the memory of all watches, in which a job takes entryBytes, and its record if that is kept.
	watchedBytes, entryBytes = 1 << 30, 128
)

// A watch notes the ends of some jobs as they come, since retention may forget one before its caller looks.
type watch struct {
	serial, caller string
	whole          bool
	askedAt        time.Time
	// live counts the jobs that have yet to end once.
	live int
	// ended starts at the cursor taken. The first sent of them have been in a reply.
	ended []ending
	taken uint64
	sent  int
	news  *signal
	// size is its part of watchedBytes.
	size int64
}

// An ending has the job's record, or where that is, if the caller wants more than its state.
type ending struct {
	id     string
	state  pb.JobState
	record *core.Found
	// late is set if there was no room for the record, which is then looked up for the reply.
	late bool
}

func (e ending) size() int64 {
	if e.record == nil {
		return entryBytes
	}
	job := e.record.Job
	return int64(entryBytes + len(job.GetSpec().GetPayload()) + len(job.GetStatus().GetResult()) + len(job.GetStatus().GetError()))
}

type watchKey struct{ caller, id string }

// A watcher is a watch's interest in one job.
type watcher struct {
	*watch
	toldOnce bool
}

// watches belongs to the loop.
type watches struct {
	byKey map[watchKey]*watch
	// byJob has a job until it has completed or is forgotten, since any other end can be retried.
	// A watch that has lapsed is left there until then, or until the job gets another.
	byJob   map[string][]watcher
	sweptAt time.Time

	callers      ration.Callers
	count, bytes ration.Ledger
}

// open returns a watch that has room for so many more jobs. One that has none is ended.
func (ws *watches) open(caller string, asked *pb.Watch, more int) (*watch, error) {
	now, key := time.Now(), watchKey{caller, limits.Clip(asked.GetId(), limits.Label)}
	if ws.sweep(now); ws.byKey == nil {
		ws.byKey, ws.byJob = map[watchKey]*watch{}, map[string][]watcher{}
	}
	w := ws.byKey[key]
	if w == nil {
		if !ws.count.Admits(ration.Count(maxWatches), ws.callers, caller, 1) {
			return nil, api.Errorf(api.ErrFull, "the queue has %d watches, which is the limit", maxWatches)
		}
		w = &watch{serial: nuid.Next(), caller: caller, whole: asked.GetWhole()}
		ws.byKey[key] = w
		ws.count.Add(caller, 1)
	}
	if more > 0 && !ws.bytes.Admits(ration.Bytes(watchedBytes), ws.callers, caller, int64(more*entryBytes)) {
		ws.end(w)
		delete(ws.byKey, key)
		return nil, api.Errorf(api.ErrFull, "the watches of the queue take %s, which is the limit", humanize.IBytes(watchedBytes))
	}
	w.askedAt = now
	return w, nil
}

func (ws *watches) end(w *watch) {
	ws.count.Add(w.caller, -1)
	ws.charge(w, -w.size)
	*w = watch{}
}

func (ws *watches) charge(w *watch, bytes int64) {
	if !w.lapsed() {
		w.size += bytes
		ws.bytes.Add(w.caller, bytes)
	}
}

// forget ends the watches' interest in a job.
func (ws *watches) forget(id string) {
	for _, w := range ws.byJob[id] {
		ws.charge(w.watch, -entryBytes)
	}
	delete(ws.byJob, id)
}

func (ws *watches) sweep(now time.Time) {
	if now.Sub(ws.sweptAt) < watchLease/10 {
		return
	}
	ws.sweptAt = now
	maps.DeleteFunc(ws.byKey, func(_ watchKey, w *watch) bool {
		if idle := now.Sub(w.askedAt); idle > longWatchLease || idle > watchLease && w.live == 0 && w.sent == len(w.ended) {
			ws.end(w)
		}
		return w.lapsed()
	})
	if len(ws.byKey) == 0 {
		ws.byKey, ws.byJob = nil, nil
	}
}

func (w *watch) lapsed() bool { return w.serial == "" }

// add takes a job's state as the caller may know it.
func (ws *watches) add(w *watch, state *core.Core, id string, known pb.JobState) {
	if known == pb.JobState_JOB_STATE_UNSPECIFIED {
		ws.note(w, ending{id: id})
		return
	}
	if known.Final() {
		record, _ := state.Record(id)
		ws.note(w, ending{id: id, state: known, record: &record})
	}
	if known == pb.JobState_JOB_STATE_COMPLETED || slices.ContainsFunc(ws.byJob[id], func(other watcher) bool { return other.watch == w }) {
		return
	}
	ws.charge(w, entryBytes)
	if ws.byJob[id] = append(slices.DeleteFunc(ws.byJob[id], watcher.lapsed), watcher{w, known.Final()}); !known.Final() {
		w.live++
	}
}

func (ws *watches) note(w *watch, e ending) {
	if w.lapsed() {
		return
	}
	if !w.whole && e.state == pb.JobState_JOB_STATE_COMPLETED {
		e.record = nil
	}
	// Records may take only half, so that they leave room for more jobs.
	if e.record != nil && !ws.bytes.Admits(ration.Bytes(watchedBytes/2), ws.callers, w.caller, e.size()) {
		e.record, e.late = nil, true
	}
	ws.charge(w, e.size())
	if w.ended = append(w.ended, e); w.news != nil {
		close(w.news.raised)
		w.news = nil
	}
}

func (ws *watches) follow(out core.Output) {
	if len(ws.byKey) == 0 {
		return
	}
	for _, job := range out.Changed {
		id, state := job.Spec.Id, job.Status.GetState()
		if !state.Final() {
			continue
		}
		watchers := ws.byJob[id]
		for i, w := range watchers {
			if ws.note(w.watch, ending{id: id, state: state, record: &core.Found{Job: job}}); !w.toldOnce {
				w.live, watchers[i].toldOnce = w.live-1, true
			}
		}
		if state == pb.JobState_JOB_STATE_COMPLETED {
			ws.forget(id)
		}
	}
	for _, id := range out.Forgotten {
		ws.forget(id)
	}
	ws.sweep(time.Now())
}

// drop forgets what a caller has had.
func (ws *watches) drop(w *watch, request *pb.WatchRequest) {
	if request.Serial == w.serial && request.Cursor > w.taken {
		n := min(request.Cursor-w.taken, uint64(len(w.ended)))
		for _, e := range w.ended[:n] {
			ws.charge(w, -e.size())
		}
		if w.ended, w.taken, w.sent = w.ended[n:], w.taken+n, 0; len(w.ended) == 0 {
			w.ended = nil
		}
	}
}

func (c call) watchJobs(ctx context.Context, request *pb.WatchRequest) (*pb.WatchReply, error) {
	if err := checkCount(request.Ids, limits.BatchJobs); err != nil {
		return nil, err
	}
	reply := &pb.WatchReply{}
	ended, err := hold(ctx, c, func(state *core.Core, _ *pb.Job) ([]ending, *signal, error) {
		w, err := c.watches.open(c.caller, request.Watch, len(request.Ids))
		if err != nil {
			return nil, nil, err
		}
		c.watches.drop(w, request)
		reply.Serial, reply.Cursor = w.serial, w.taken
		for _, id := range request.Ids {
			c.watches.add(w, state, id, c.stateOf(state, id))
		}
		switch {
		case len(request.Ids) > 0 || request.Serial != w.serial:
			return nil, nil, nil
		case len(w.ended) > 0:
			w.sent = min(len(w.ended), limits.BatchJobs)
			return c.withLateRecords(state, w.ended[:w.sent]), nil, nil
		case w.news == nil:
			w.news = &signal{raised: make(chan struct{})}
		}
		return nil, w.news, nil
	})
	if err != nil {
		return nil, err
	}
	return reply, c.listEnds(ctx, ended, reply)
}

func (c call) withLateRecords(state *core.Core, ended []ending) []ending {
	ended = slices.Clone(ended)
	for i, e := range ended {
		if e.late && c.stateOf(state, e.id) == e.state {
			record, _ := state.Record(e.id)
			ended[i].record = &record
		}
	}
	return ended
}

func (c call) listEnds(ctx context.Context, ended []ending, reply *pb.WatchReply) (err error) {
	records, size, began := c.reader(), 0, time.Now()
	for _, e := range ended {
		if size >= limits.Batch || time.Since(began) > pageTime {
			break
		}
		var job *pb.Job
		if e.record != nil {
			if job, err = records.fetch(ctx, *e.record); err != nil {
				return err
			}
		}
		if job == nil {
			if job = (&pb.Job{Spec: &pb.JobSpec{Id: e.id}}); e.state.Final() {
				job.Status = &pb.JobStatus{State: e.state}
			}
		}
		reply.Ended, reply.Cursor, size = append(reply.Ended, job), reply.Cursor+1, size+proto.Size(job)
	}
	return nil
}
