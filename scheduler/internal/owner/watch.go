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
	// watchLease is how long a watch lasts after its last request.
	watchLease = 30 * time.Second
	maxWatches = 100_000
)

// A watch notes the ends of some jobs as they come, since retention may forget one before its caller looks.
type watch struct {
	serial string
	whole  bool
	until  time.Time
	// ended starts at the cursor taken.
	ended []ending
	taken uint64
	news  *signal
}

// An ending has the job's record, or where that is, if the caller wants more than its state.
type ending struct {
	id     string
	state  pb.JobState
	record *core.Found
}

type watchKey struct{ caller, id string }

// watches belongs to the loop.
type watches struct {
	byKey map[watchKey]*watch
	// byJob has the live jobs that are watched. A watch that has lapsed is left there until the job ends or gets another.
	byJob   map[string][]*watch
	sweptAt time.Time
}

// open returns nil if there are too many.
func (ws *watches) open(caller string, asked *pb.Watch) *watch {
	now, key := time.Now(), watchKey{caller, limits.Clip(asked.GetId(), limits.Label)}
	if ws.sweep(now); ws.byKey == nil {
		ws.byKey, ws.byJob = map[watchKey]*watch{}, map[string][]*watch{}
	}
	w := ws.byKey[key]
	if w == nil {
		if len(ws.byKey) >= maxWatches {
			return nil
		}
		w = &watch{serial: nuid.Next(), whole: asked.GetWhole()}
		ws.byKey[key] = w
	}
	w.until = now.Add(watchLease)
	return w
}

func (ws *watches) sweep(now time.Time) {
	if now.Sub(ws.sweptAt) < watchLease/10 {
		return
	}
	ws.sweptAt = now
	maps.DeleteFunc(ws.byKey, func(_ watchKey, w *watch) bool {
		if now.After(w.until) {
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
	switch {
	case known == pb.JobState_JOB_STATE_UNSPECIFIED:
		w.note(ending{id: id})
	case known.Final():
		record, _ := state.Record(id)
		w.note(ending{id, known, &record})
	case !slices.Contains(ws.byJob[id], w):
		ws.byJob[id] = append(slices.DeleteFunc(ws.byJob[id], (*watch).lapsed), w)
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
		if state := job.Status.GetState(); state.Final() {
			for _, w := range ws.byJob[job.Spec.Id] {
				w.note(ending{job.Spec.Id, state, &core.Found{Job: job}})
			}
			delete(ws.byJob, job.Spec.Id)
		}
	}
	ws.sweep(time.Now())
}

// drop forgets what a caller has had.
func (w *watch) drop(request *pb.WatchRequest) {
	if request.Serial == w.serial && request.Cursor > w.taken {
		n := min(request.Cursor-w.taken, uint64(len(w.ended)))
		if w.ended, w.taken = w.ended[n:], w.taken+n; len(w.ended) == 0 {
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
			return w.ended[:min(len(w.ended), limits.BatchJobs)], nil, nil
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
