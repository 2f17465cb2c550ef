package owner

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/kv/buckets"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

const (
	// A window is sent before one acknowledgement is awaited.
	windowEntries = 500
	windowBytes   = 1 << 20
	// busyRound is how many jobs make a round so busy that the moment between a
	// job's assignment and its start or end is not worth a write.
	busyRound = 500
)

// A viewer keeps the KV bucket up with the journal. Only the latest state of a
// job is written, so one that ends quickly costs one write.
type viewer struct {
	owner    *Owner
	pacer    *pacer
	complain func(error)
	// saved is the last checkpoint. History is trimmed past it only when storage is short.
	saved atomic.Pointer[api.Checkpoint]

	backlog  jobs.Backlog
	archived *pb.ShelfMarks
	// expected is what the view should have once the backlog is written.
	expected census
	window   []storage.Entry
	size     int
	// values is the memory of the window's jobs.
	values []byte

	// These are under the pacer's lock. Its load is in entries.
	jobs      []trackedJob
	places    map[string]int
	configs   map[string][]byte
	forgotten *pb.ShelfMarks
	started   bool
}

// A trackedJob has no record if it was forgotten.
type trackedJob struct {
	id     string
	record *pb.Job
}

// queue keeps jobs in the order that they first changed, which is near their order in memory.
func (v *viewer) queue(id string, record *pb.Job) {
	if at, found := v.places[id]; found {
		v.jobs[at].record = record
		return
	}
	v.places[id], v.jobs = len(v.jobs), append(v.jobs, trackedJob{id, record})
}

func newViewer(o *Owner, backlog jobs.Backlog, behind jobs.Behind) *viewer {
	v := &viewer{
		owner: o, pacer: newPacer(100*time.Millisecond, 20_000, 50_000), backlog: backlog, archived: behind.Archived,
		places: map[string]int{}, configs: map[string][]byte{}, complain: o.complain("cannot write tracked jobs to KV, and will keep trying"),
	}
	v.backlog.History, v.backlog.Events, v.expected = nil, nil, censusOf(o.core)
	v.saved.Store(&api.Checkpoint{})
	return v
}

func (v *viewer) add(out core.Output, state *core.Core) {
	v.pacer.give(out.Commit.Counters.Commit, func() int {
		before := len(v.jobs)
		for _, job := range out.Changed {
			v.queue(job.Spec.Id, job)
		}
		for _, id := range out.Forgotten {
			v.queue(id, nil)
		}
		for _, name := range out.GoneTypes {
			v.configs[buckets.TypeConfig.Key(name)], v.configs[buckets.Descriptor.Key(name)] = nil, nil
		}
		for _, info := range out.Types {
			v.configs[buckets.TypeConfig.Key(info.Name)] = settingsJSON(info.Settings)
			if info.TypeDescriptor != nil {
				v.configs[buckets.Descriptor.Key(info.Name)] = wire.Readable(info.TypeDescriptor)
			}
		}
		if out.Commit.Queue != nil || !v.started {
			v.configs[buckets.QueueConfigKey] = settingsJSON(state.ShowQueue().Settings)
		}
		v.forgotten, v.started = out.Commit.Counters.Forgotten, true
		return len(v.jobs) - before
	})
}

func settingsJSON(settings []*pb.Setting) []byte {
	object := []byte{'{'}
	for _, setting := range settings {
		if setting.Value == "" {
			continue
		}
		if len(object) > 1 {
			object = append(object, ',')
		}
		object = append(object, wire.Quote(setting.Key)+":"+setting.Value...)
	}
	return append(object, '}')
}

func (v *viewer) run(ctx context.Context) error {
	if err := v.writeBacklog(ctx); err != nil {
		return err
	}
	var jobs []trackedJob
	for {
		var configs map[string][]byte
		var forgotten *pb.ShelfMarks
		commit, ok := v.pacer.take(ctx, func() {
			jobs, v.jobs = v.jobs, jobs[:0]
			configs, forgotten, v.configs = v.configs, v.forgotten, map[string][]byte{}
			if clear(v.places); len(jobs) < busyRound {
				// Only a busy queue keeps its memory for the next round.
				v.jobs, v.places = nil, map[string]int{}
			}
		})
		if !ok {
			return nil
		}
		for key, value := range configs {
			if err := v.put(ctx, storage.Entry{Key: key, Value: value}); err != nil {
				return err
			}
		}
		for _, job := range jobs {
			if len(jobs) >= busyRound && job.record.GetStatus().GetState() == pb.JobState_JOB_STATE_ASSIGNED {
				continue
			}
			if err := v.track(ctx, job.id, job.record); err != nil {
				return err
			}
		}
		clear(jobs)
		checkpoint := api.Checkpoint{Commit: commit, ForgottenDone: forgotten.GetDone(), ForgottenFailed: forgotten.GetFailed()}
		if err := v.flush(ctx); err != nil {
			return err
		}
		if err := v.insist(ctx, func() error { return v.owner.streams.View.Save(ctx, checkpoint) }); err != nil {
			return err
		}
		v.saved.Store(&checkpoint)
		v.pacer.wrote(commit)
		wake.Poke(v.owner.housekeeper.work)
	}
}

// writeBacklog writes what the last owner left unwritten.
func (v *viewer) writeBacklog(ctx context.Context) error {
	if v.backlog.Rebuild {
		v.owner.log.Info("rebuilding the tracked jobs in KV")
		if err := v.insist(ctx, func() error { return v.rebuild(ctx) }); err != nil {
			return err
		}
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(v.backlog.Forgotten))) {
		if err := v.track(ctx, id, nil); err != nil {
			return err
		}
	}
	for _, job := range v.backlog.Changed {
		if err := v.track(ctx, job.Spec.Id, job); err != nil {
			return err
		}
	}
	rebuilt := v.backlog.Rebuild
	v.backlog = jobs.Backlog{}
	if err := v.flush(ctx); err != nil || rebuilt {
		return err
	}
	return v.insist(ctx, func() error { return v.verify(ctx) })
}

func (v *viewer) rebuild(ctx context.Context) error {
	streams, forgotten := v.owner.streams, v.backlog.Counters.GetForgotten()
	v.window, v.size = nil, 0
	// Should this owner die midway, the next must start afresh too.
	if err := streams.View.Invalidate(ctx); err != nil {
		return err
	}
	if err := streams.View.Clear(ctx); err != nil {
		return err
	}
	bounds := map[pb.Shelf][2]uint64{
		pb.Shelf_SHELF_DONE:   {forgotten.GetDone(), v.archived.Done},
		pb.Shelf_SHELF_FAILED: {forgotten.GetFailed(), v.archived.Failed},
	}
	for shelf, bound := range bounds {
		err := streams.History.Scan(ctx, shelf, func(item storage.ShelfItem) error {
			if item.Job == nil || item.Position <= bound[0] || item.Position > bound[1] || v.backlog.Withdrawn[jobs.Place{List: shelf, Position: item.Position}] {
				return nil
			}
			return v.track(ctx, item.Job.Spec.Id, item.Job)
		})
		if err != nil {
			return err
		}
	}
	return v.flush(ctx)
}

func (v *viewer) track(ctx context.Context, id string, record *pb.Job) (err error) {
	entry := storage.Entry{Key: buckets.Job.Key(id)}
	if record != nil {
		start := len(v.values)
		if v.values, err = appendTracked(v.values, v.owner.queue, record); err != nil {
			return err
		}
		entry.Value = v.values[start:]
	}
	return v.put(ctx, entry)
}

func (v *viewer) put(ctx context.Context, entry storage.Entry) error {
	v.window, v.size = append(v.window, entry), v.size+len(entry.Value)
	if len(v.window) < windowEntries && v.size < windowBytes {
		return nil
	}
	return v.flush(ctx)
}

func (v *viewer) flush(ctx context.Context) error {
	err := v.insist(ctx, func() error { return v.owner.streams.View.Write(ctx, v.window) })
	v.window, v.values, v.size = v.window[:0], v.values[:0], 0
	return err
}

func (v *viewer) insist(ctx context.Context, write func() error) error {
	for {
		err := write()
		if errors.Is(err, storage.ErrViewFull) {
			return errors.Join(err, v.makeRoom(ctx))
		}
		if errors.Is(err, storage.ErrViewLost) {
			return errors.Join(err, v.invalidate(ctx), v.owner.rescue(ctx))
		}
		if err == nil || errors.Is(err, storage.ErrFenced) || errors.Is(err, storage.ErrSuspect) || storage.IsGone(err) || !wake.After(ctx, 100*time.Millisecond) {
			return err
		}
		v.complain(err)
	}
}

// invalidate has the next owner rebuild the view. Being fenced is no news: this owner may have emptied the view itself.
func (v *viewer) invalidate(ctx context.Context) error {
	if err := v.insist(ctx, func() error { return v.owner.streams.View.Invalidate(ctx) }); !errors.Is(err, storage.ErrFenced) {
		return err
	}
	return nil
}

// makeRoom does not wait long, since the loop may itself be waiting for the view.
func (v *viewer) makeRoom(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	return v.owner.do(ctx, func(c *core.Core) { c.Shed(2 * shedPart) })
}
