package owner

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"sync/atomic"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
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
)

var errRetrack = fmt.Errorf("tracked_jobs is all again, and the KV bucket lacks them, so %w", storage.ErrViewStale)

// A viewer keeps the KV bucket up with the journal. Only the latest state of a
// job is written, so one that ends quickly costs one write.
type viewer struct {
	owner    *Owner
	pacer    *pacer
	complain func(error)
	// saved is the last checkpoint. History is trimmed past it only when storage is short.
	saved atomic.Pointer[api.Checkpoint]
	// urgent is a commit that someone is waiting for.
	urgent atomic.Uint64

	// Only run touches these.
	backlog  jobs.Backlog
	archived *pb.ShelfMarks
	// expected is what the view should have once the backlog is written.
	expected  census
	untracked bool
	trail     trail
	// latest is the checkpoint there would be if nothing trailed, and marked the last commit that changed the queue's config.
	latest api.Checkpoint
	marked uint64
	window []storage.Entry
	size   int
	// values is the memory of the window's jobs.
	values []byte

	// queueConfig is the last that was given. Only the loop touches it.
	queueConfig []byte

	// round is under the pacer's lock. Its load is in jobs.
	round []viewChanges
}

// viewChanges are what one commit means for the view.
type viewChanges struct {
	commit    uint64
	jobs      []*pb.Job
	forgotten []string
	// configs has nil for a key that goes.
	configs     map[string][]byte
	forgottenTo *pb.ShelfMarks
	untracked   bool
}

func newViewer(o *Owner, backlog jobs.Backlog, behind jobs.Behind) *viewer {
	v := &viewer{
		owner: o, pacer: newPacer(100*time.Millisecond, 20_000, 100_000), backlog: backlog, archived: behind.Archived,
		untracked: o.core.Settings().Untracked, complain: o.complain("cannot write tracked jobs to KV, and will keep trying"),
	}
	v.backlog.History, v.backlog.Events, v.expected = nil, nil, censusOf(o.core)
	v.saved.Store(&api.Checkpoint{})
	return v
}

// changesIn is for the loop, and a step with a commit.
func (v *viewer) changesIn(out core.Output, state *core.Core) viewChanges {
	counters := out.Commit.Counters
	changes := viewChanges{commit: counters.Commit, forgottenTo: counters.Forgotten, untracked: state.Settings().Untracked}
	if !changes.untracked {
		changes.jobs, changes.forgotten = out.Changed, out.Forgotten
	}
	if len(out.GoneTypes)+len(out.Types) == 0 && out.Commit.Queue == nil && v.queueConfig != nil {
		return changes
	}
	changes.configs = map[string][]byte{}
	for _, name := range out.GoneTypes {
		changes.configs[buckets.TypeConfig.Key(name)], changes.configs[buckets.Descriptor.Key(name)] = nil, nil
	}
	for _, info := range out.Types {
		changes.configs[buckets.TypeConfig.Key(info.Name)] = settingsJSON(info.Settings)
		if info.TypeDescriptor != nil {
			changes.configs[buckets.Descriptor.Key(info.Name)] = wire.Readable(info.TypeDescriptor)
		}
	}
	// A sweep writes the same record again, which is no news.
	if config := settingsJSON(state.ShowQueue().Settings); !bytes.Equal(config, v.queueConfig) {
		changes.configs[buckets.QueueConfigKey], v.queueConfig = config, config
	}
	return changes
}

func (v *viewer) add(changes viewChanges) {
	v.pacer.give(changes.commit, func() int {
		v.round = append(v.round, changes)
		return len(changes.jobs) + len(changes.forgotten)
	})
}

// hurry has nothing through a commit trail.
func (v *viewer) hurry(commit uint64) {
	if commit > v.urgent.Load() {
		v.urgent.Store(commit)
		wake.Poke(v.pacer.hurry)
	}
}

// catchUp is for an owner that makes no more commits.
func (v *viewer) catchUp(ctx context.Context) error {
	v.hurry(math.MaxUint64)
	return v.pacer.catchUp(ctx)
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
	for {
		var round []viewChanges
		if _, ok := v.pacer.take(ctx, func() { round, v.round = v.round, nil }); !ok {
			return nil
		}
		if err := v.takeIn(ctx, round); err != nil {
			return err
		}
		if err := v.writeDue(ctx); err != nil {
			return err
		}
	}
}

// takeIn writes the configs, and adds the jobs to the trail.
func (v *viewer) takeIn(ctx context.Context, round []viewChanges) error {
	configs := map[string][]byte{}
	for _, changes := range round {
		if changes.untracked != v.untracked {
			if err := v.switchTracking(ctx); err != nil {
				return err
			}
		}
		// Tools take a checkpoint after the queue's config to mean that all before that is written.
		if maps.Copy(configs, changes.configs); changes.configs[buckets.QueueConfigKey] != nil {
			v.marked = changes.commit
		}
		v.latest = api.Checkpoint{Commit: changes.commit, ForgottenDone: changes.forgottenTo.GetDone(), ForgottenFailed: changes.forgottenTo.GetFailed(), Untracked: v.untracked}
	}
	if !v.untracked {
		v.trail.add(round, time.Now())
	}
	for key, value := range configs {
		if err := v.put(ctx, storage.Entry{Key: key, Value: value}); err != nil {
			return err
		}
	}
	return nil
}

// switchTracking removes the jobs, or else ends the owner: the next one writes them all again.
func (v *viewer) switchTracking(ctx context.Context) error {
	view := v.owner.streams.View
	if err := v.insist(ctx, func() error { return view.Invalidate(ctx) }); err != nil || v.untracked {
		return cmp.Or(err, errRetrack)
	}
	v.untracked, v.trail = true, trail{}
	return v.insist(ctx, func() error { return view.ClearJobs(ctx) })
}

func (v *viewer) writeDue(ctx context.Context) error {
	v.trail.urgent = max(v.marked, v.urgent.Load())
	hasty := (v.trail.busy(time.Now()) || len(v.trail.live) >= busyRound) && !v.owner.config.Gauge.pressed(v.owner.queue)
	more, err := v.trail.takeDue(time.Now(), func(job *trackedJob) error {
		// A job that is tried many times must not leave as many values.
		return v.track(ctx, job.id, job.record, hasty && len(job.record.GetStatus().GetAttempts()) <= 1)
	})
	if err == nil {
		err = v.flush(ctx)
	}
	if err != nil {
		return err
	}
	checkpoint := v.latest
	if checkpoint.Commit = v.trail.through(checkpoint.Commit); checkpoint.Commit < v.latest.Commit {
		wake.Poke(v.pacer.work)
	}
	if more {
		wake.Poke(v.pacer.hurry)
	}
	if checkpoint.Commit < v.marked || checkpoint == *v.saved.Load() {
		return nil
	}
	if err := v.insist(ctx, func() error { return v.owner.streams.View.Save(ctx, checkpoint) }); err != nil {
		return err
	}
	v.saved.Store(&checkpoint)
	v.pacer.wrote(checkpoint.Commit)
	wake.Poke(v.owner.housekeeper.work)
	return nil
}

func (v *viewer) track(ctx context.Context, id string, record *pb.Job, hasty bool) (err error) {
	entry := storage.Entry{Key: buckets.Job.Key(id), Hasty: hasty}
	if place := record.GetSpec().GetStoredPayload(); place != nil && place.Size <= limits.LargestTracked {
		if record, err = v.withPayload(ctx, record); record == nil {
			return err
		}
	}
	if record != nil {
		start := len(v.values)
		if v.values, err = appendTracked(v.values, v.owner.queue, record); err != nil {
			return err
		}
		entry.Value = v.values[start:]
	}
	return v.put(ctx, entry)
}

// withPayload returns nil for a record that a later change replaces. A payload that is lost is left out.
func (v *viewer) withPayload(ctx context.Context, record *pb.Job) (*pb.Job, error) {
	for {
		switch filled, err := v.owner.payloads.cache.fill(ctx, record); {
		case err == nil || errors.Is(err, storage.ErrPayloadLost):
			return filled, nil
		case errors.Is(err, errPayloadGone):
			return nil, nil
		case !wake.After(ctx, 100*time.Millisecond):
			return nil, err
		default:
			v.complain(err)
		}
	}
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
