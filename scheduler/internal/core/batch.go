package core

import (
	"cmp"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// An Asker is a caller that asks about batches. With OwnOnly, it sees only its own.
type Asker struct {
	Caller  string
	OwnOnly bool
}

func (a Asker) sees(caller string) bool { return !a.OwnOnly || caller == a.Caller }

// findBatch looks first among the asker's own, so that no other caller can put a batch in the way of one.
func (c *Core) findBatch(asker Asker, name string, kind pb.BatchKind) (b *batch, stored bool, err error) {
	if kind == pb.BatchKind_BATCH_KIND_UNSPECIFIED {
		kind, name = api.SplitBatchName(name)
	}
	b, stored = c.lookUpBatch(name, kind, asker.OwnOnly, func(caller string) bool { return asker.sees(caller) && !c.keptApart(asker.Caller, caller) })
	if b == nil {
		b, stored = c.lookUpBatch(name, kind, asker.OwnOnly, asker.sees)
	}
	if b == nil {
		return nil, false, api.Errorf(api.ErrNotFound, "there is no batch %.130q in queue %s: `muster batch list` shows those that are kept", name, c.config.Queue)
	}
	return b, stored, nil
}

// lookUpBatch also finds the children of a job that may yet make some, and the jobs of a run that has none. Those are in no store.
func (c *Core) lookUpBatch(name string, kind pb.BatchKind, noRuns bool, sees func(caller string) bool) (b *batch, stored bool) {
	wanted := func(k pb.BatchKind) bool { return kind == k || kind == pb.BatchKind_BATCH_KIND_UNSPECIFIED }
	e := c.jobs.ByID(name)
	mayHaveChildren := e != nil && wanted(jobs.Children) && sees(e.Caller()) && (c.maySpawn(e) || !e.State().Final() && !c.typeOf(e.Job).described())
	for _, k := range jobs.Kinds {
		// The children of an earlier job with the id may still be counted.
		if b := c.jobs.Batch(k, name); b != nil && wanted(k) && sees(b.Caller) && (k != jobs.Children || !mayHaveChildren || b.Parent == e) {
			return b, true
		}
	}
	if mayHaveChildren && !e.HasChildren() {
		return &batch{Kind: jobs.Children, Name: name, Caller: e.Caller(), Parent: e}, false
	}
	if r := c.detection.Run(name); r != nil && wanted(jobs.Run) && !noRuns && r.Summary().Jobs == 0 {
		return &batch{Kind: jobs.Run, Name: name, Caller: r.Summary().RequestedBy, SubmittedAt: step.Instant(r.Summary().StartedAt)}, false
	}
	return nil, false
}

// ShowBatch takes no longer for a large one.
func (c *Core) ShowBatch(asker Asker, request *pb.BatchRequest) (*pb.BatchInfo, error) {
	b, _, err := c.findBatch(asker, request.Name, request.Kind)
	if err != nil {
		return nil, err
	}
	return c.batchInfo(b), nil
}

// batchInfo has children and the jobs of a run end only with their parent or their run.
func (c *Core) batchInfo(b *batch) *pb.BatchInfo {
	info := b.Info(c.step.Now)
	var r *detection.Run
	if b.Kind == jobs.Run {
		r = c.detection.Run(b.Name)
	}
	switch {
	case !info.State.Final():
	case b.Parent != nil && !b.Parent.State().Final(), r != nil && r.Active():
		info.State, info.FinishedAt = jobs.Running, nil
	case b.Parent != nil && b.Parent.Broken():
		if info.State = jobs.Failed; b.Parent.State() == jobs.Canceled {
			info.State = jobs.Canceled
		}
		if b.Broken() == 0 {
			info.Stopped = fmt.Sprintf("job %s %s", b.Parent.ID, howItEnded(b.Parent))
		}
	case r != nil && r.Summary().State != detection.Completed && r.Summary().Failed+r.Summary().Canceled == 0:
		if info.State, info.Stopped = jobs.Failed, r.Summary().Error; r.Summary().State == detection.Canceled {
			info.State = jobs.Canceled
		}
	}
	return info
}

// ListBatches returns a page of batches, newest first.
func (c *Core) ListBatches(asker Asker, request *pb.ListBatchesRequest) (*pb.BatchList, error) {
	var from *batch
	if request.Cursor != "" {
		from = &batch{}
		if _, err := fmt.Sscanf(request.Cursor, "%d-%d-%x", &from.Ordinal, &from.Kind, &from.Name); err != nil {
			return nil, api.Errorf(api.ErrInvalid, "%.80q is not a cursor that a list of batches gave", request.Cursor)
		}
	}
	list, limit, visits, size := &pb.BatchList{}, min(cmp.Or(int(request.Limit), pageSize), pageSize), 0, 0
	c.jobs.BatchesBefore(from, func(b *batch) bool {
		if visits++; len(list.Batches) == limit || visits > listVisits || size >= limits.Batch {
			list.Cursor = fmt.Sprintf("%d-%d-%x", from.Ordinal, from.Kind, from.Name)
			return false
		}
		if from = b; asker.sees(b.Caller) && (request.Kind == b.Kind || request.Kind == pb.BatchKind_BATCH_KIND_UNSPECIFIED) {
			info := c.batchInfo(b)
			list.Batches, size = append(list.Batches, info), size+proto.Size(info)
		}
		return true
	})
	return list, nil
}

// SetBatch saves a batch's settings, all or none.
func (c *Core) SetBatch(asker Asker, request *pb.BatchRequest) (*pb.BatchInfo, error) {
	b, stored, err := c.findBatch(asker, request.Name, request.Kind)
	if err != nil {
		return nil, err
	}
	if !stored {
		return nil, api.Errorf(api.ErrConflict, "%s has made no jobs yet, so there is nothing to set", request.Name)
	}
	saved, err := c.checkBatchSettings(asker.Caller, b, request.Changes)
	if err != nil {
		return nil, err
	}
	c.configureBatch(asker.Caller, b, saved, request.Changes)
	return c.batchInfo(b), nil
}

func (c *Core) checkBatchSettings(caller string, b *batch, changes []*pb.Change) (map[string]string, error) {
	saved := copyOf(b.Settings())
	err := applyChanges(changes, func(change *pb.Change) error {
		return cmp.Or(limits.CheckText("value", change.Value, limits.Label), settings.Batches.Apply(saved, change))
	})
	if resolved, _ := settings.Batches.Resolve(saved, nil); err == nil && resolved.MaxRunning > 0 && b.Limit() == nil {
		err = c.roomForClasses(caller, 1)
	}
	if err != nil {
		return nil, err
	}
	return saved, c.useNewFormat()
}

func (c *Core) configureBatch(caller string, b *batch, saved map[string]string, changes []*pb.Change) {
	if !differ(saved, b.Settings()) {
		return
	}
	unlimited, maxFailures := b.Limit() == nil, b.MaxFailures()
	c.jobs.Configure(b, saved)
	c.ahead.outdated = true
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Detail: fmt.Sprintf("batch %s: %s", b.Name, describeChanges(changes, nil))})
	if unlimited && b.Limit() != nil {
		c.reconsiderAll(b, nil)
	}
	if b.MaxFailures() != maxFailures {
		c.resume(b)
		c.heedMaxFailures(b)
	}
}
