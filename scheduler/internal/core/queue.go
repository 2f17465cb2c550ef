package core

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/resource"
	"github.com/muster/muster/subjects"
)

// SetQueue saves queue settings and shared context, all or none.
func (c *Core) SetQueue(caller string, request *pb.SetRequest) (*pb.QueueInfo, error) {
	save, err := c.queueEdit(caller, request)
	if err != nil {
		return nil, err
	}
	save()
	return c.ShowQueue(), nil
}

const contextPrefix = "context."

func (c *Core) queueEdit(caller string, request *pb.SetRequest) (edit, error) {
	record := &pb.QueueRecord{Settings: copyOf(c.record.Settings), Context: copyOf(c.record.Context)}
	err := applyChanges(request.Changes, func(change *pb.Change) error {
		name, isContext := strings.CutPrefix(change.Key, contextPrefix)
		if !isContext {
			return settings.Queues.Apply(record.Settings, change)
		}
		if settings.IsReset(change) {
			delete(record.Context, name)
			return nil
		}
		record.Context[name] = settings.Text(change.Value)
		return cmp.Or(subjects.CheckName("context", name), limits.CheckText("context", record.Context[name], limits.Context))
	})
	changed := differ(record.Settings, c.record.Settings) || differ(record.Context, c.record.Context)
	if err = cmp.Or(err, checkRevision(request, c.record.Revision, changed)); err != nil {
		return nil, err
	}
	record.Revision = nextRevision(c.record.Revision, changed)
	if size := sizeOf(record.Context); size > limits.Context {
		return nil, api.Errorf(api.ErrInvalid, "the shared context would be %d bytes, over the limit of %d KiB", size, limits.Context>>10)
	}
	if err := c.checkAllHeed(record.Settings); err != nil {
		return nil, err
	}
	return func() {
		c.record, c.step.Commit().Queue = record, record
		c.applySettings()
		c.ahead.outdated = true
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Detail: describeChanges(request.Changes, nil)})
	}, nil
}

func (c *Core) applySettings() {
	c.settings, _ = settings.Queues.Resolve(c.record.Settings, nil)
	c.fleet.Quota = resource.OfQuota(c.settings.Quota)
	c.line.SetAging(line.Aging{Rate: c.settings.AgingRate, Threshold: c.settings.StarvationThreshold, Boost: c.settings.StarvationBoost})
}

// Settings returns the queue's effective settings.
func (c *Core) Settings() settings.Queue { return c.settings }

// Live is the number of jobs that have not ended.
func (c *Core) Live() int { return c.jobs.Counts.Live() }

// ShowQueue returns the queue's counts and settings.
func (c *Core) ShowQueue() *pb.QueueInfo {
	info := &pb.QueueInfo{
		Name: c.config.Queue, Owner: c.config.Admin, Workers: uint32(len(c.workers)), Jobs: c.jobs.Counts.Message(),
		Forgotten: c.jobs.LastOrdinal() - uint64(c.jobs.Len()), ForgottenIncomplete: c.jobs.ForgottenIncomplete(),
		Skipped: uint64(c.jobs.Skipped), Revision: c.record.Revision, State: api.QueueServing, BacklogBytes: uint64(c.jobs.Held.Bytes.Total()),
	}
	_, info.Settings = settings.Queues.Resolve(c.record.Settings, nil)
	for _, name := range slices.Sorted(maps.Keys(c.record.Context)) {
		info.Settings = append(info.Settings, &pb.Setting{Key: contextPrefix + name, Value: wire.Quote(c.record.Context[name]), Source: pb.Source_SOURCE_SAVED})
	}
	return info
}
