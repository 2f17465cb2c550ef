package owner

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nuid"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

const (
	// A watch lasts for watchLease after its last request. One that has more to tell waits longer, for a caller that was suspended.
	watchLease, longWatchLease = 30 * time.Second, 10 * time.Minute
	maxWatches                 = 100_000
)

// A watch notes the ends of some jobs as they come, since retention may forget one before its caller looks.
type watch struct {
	serial  string
	whole   bool
	askedAt time.Time
	// live counts the jobs that have yet to end once.
	live int
	// ended starts at the cursor taken. The first sent of them have been in a reply.
	ended []ending
	taken uint64
	sent  int
	news  *signal
}

// An ending has the job's record, or where that is, if the caller wants more than its state.
type ending struct {
	id     string
	state  pb.JobState
	record *core.Found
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
}

// open returns nil if there are too many.
func (ws *watches) open(caller string, asked *pb.Watch) *watch {
	now, key := time.Now(), watchKey{caller, limits.Clip(asked.GetId(), limits.Label)}
	if ws.sweep(now); ws.byKey == nil {
		ws.byKey, ws.byJob = map[watchKey]*watch{}, map[string][]watcher{}
	}
	w := ws.byKey[key]
	if w == nil {
		if len(ws.byKey) >= maxWatches {
			return nil
		}
		w = &watch{serial: nuid.Next(), whole: asked.GetWhole()}
		ws.byKey[key] = w
	}
	w.askedAt = now
	return w
}

func (ws *watches) sweep(now time.Time) {
	if now.Sub(ws.sweptAt) < watchLease/10 {
		return
	}
	ws.sweptAt = now
	maps.DeleteFunc(ws.byKey, func(_ watchKey, w *watch) bool {
		if idle := now.Sub(w.askedAt); idle > longWatchLease || idle > watchLease && w.live == 0 && w.sent == len(w.ended) {
			*w = watch{}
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
		w.note(ending{id: id})
		return
	}
	if known.Final() {
		record, _ := state.Record(id)
		w.note(ending{id, known, &record})
	}
	if known == pb.JobState_JOB_STATE_COMPLETED || slices.ContainsFunc(ws.byJob[id], func(other watcher) bool { return other.watch == w }) {
		return
	}
	if ws.byJob[id] = append(slices.DeleteFunc(ws.byJob[id], watcher.lapsed), watcher{w, known.Final()}); !known.Final() {
		w.live++
	}
}

func (w *watch) note(e ending) {
	if w.lapsed() {
		return
	}
	if !w.whole && e.state == pb.JobState_JOB_STATE_COMPLETED {
		e.record = nil
	}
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
			if w.note(ending{id, state, &core.Found{Job: job}}); !w.toldOnce {
				w.live, watchers[i].toldOnce = w.live-1, true
			}
		}
		if state == pb.JobState_JOB_STATE_COMPLETED {
			delete(ws.byJob, id)
		}
	}
	for _, id := range out.Forgotten {
		delete(ws.byJob, id)
	}
	ws.sweep(time.Now())
}

// drop forgets what a caller has had.
func (w *watch) drop(request *pb.WatchRequest) {
	if request.Serial == w.serial && request.Cursor > w.taken {
		n := min(request.Cursor-w.taken, uint64(len(w.ended)))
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
	ended, err := hold(ctx, c.Owner, func(state *core.Core, _ *pb.Job) ([]ending, *signal, error) {
		w := c.watches.open(c.caller, request.Watch)
		if w == nil {
			return nil, nil, api.Errorf(api.ErrFull, "queue %s has %d watches, which is the limit", c.queue, maxWatches)
		}
		w.drop(request)
		reply.Serial, reply.Cursor = w.serial, w.taken
		for _, id := range request.Ids {
			c.watches.add(w, state, id, c.stateOf(state, id))
		}
		switch {
		case len(request.Ids) > 0 || request.Serial != w.serial:
			return nil, nil, nil
		case len(w.ended) > 0:
			w.sent = min(len(w.ended), limits.BatchJobs)
			return w.ended[:w.sent], nil, nil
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

func (c call) listEnds(ctx context.Context, ended []ending, reply *pb.WatchReply) (err error) {
	history, size, began := c.streams.History.Reader(), 0, time.Now()
	for _, e := range ended {
		if size >= limits.Batch || time.Since(began) > pageTime {
			break
		}
		var job *pb.Job
		if e.record != nil {
			if job, err = fetch(ctx, history, *e.record); err != nil {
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
