package core

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
)

const (
	// typeMemory is how long a type that has no use waits for its worker to come back.
	typeMemory = time.Minute
	// visitsPerJob is how many jobs can be passed over for the cost of canceling one.
	visitsPerJob = 32
)

// RemoveType takes away a type's settings, schedules, runs and live jobs, and has its workers stop offering it.
func (c *Core) RemoveType(caller string, request *pb.RemoveRequest) (*pb.Removal, error) {
	t, err := c.findType(request.Name)
	if err != nil {
		return nil, err
	}
	if c.awaited > 0 {
		return nil, api.Errorf(api.ErrUnavailable, awaitingWorkers)
	}
	isOwn := func(job *pb.NewJob) bool { return job.Type == t.Name }
	schedules := c.schedulesWhere(isOwn)
	report := &pb.Removal{
		Name: t.Name, LiveJobs: uint64(c.jobs.CountsOf(t.Name).Live()), Workers: uint32(t.enrolled.Len()), Schedules: uint32(len(schedules)),
		Settings: keysOf(t.record.Policy, configPrefix, t.record.Values),
	}
	if proceed, err := weighRemoval("the type "+t.Name, report, schedules, request); !proceed {
		return report, err
	}
	cancel := c.cancelWhere(caller, "its type was removed", func(e *entry) bool { return e.Type.Name == t.Name })
	return c.startRemoval(&t.removal, report, func(budget *int) bool {
		c.removeSchedules(caller, c.schedulesWhere(isOwn))
		for ; t.enrolled.Len() > 0 && *budget > 0; *budget -= visitsPerJob {
			c.withdraw(t.enrolled.Items()[0].worker, t)
		}
		for _, r := range slices.Clone(t.detection.Active()) {
			if !r.Closing() {
				c.closeRun(c.runs[r.Summary().Id], detection.Canceled, caller, canceledBy(caller, "its type was removed"))
			}
		}
		if cancel(budget, func() bool { return c.jobs.CountsOf(t.Name).Live() > 0 }); c.busy(t) {
			return false
		}
		c.erase(t, caller, report.Summary)
		return true
	}), nil
}

// RemoveTenant takes away a tenant's settings, share, schedules and live jobs.
func (c *Core) RemoveTenant(caller string, request *pb.RemoveRequest) (*pb.Removal, error) {
	name := cmp.Or(request.Name, api.DefaultTenant)
	isOwn := func(job *pb.NewJob) bool { return cmp.Or(job.Tenant, api.DefaultTenant) == name }
	schedules := c.schedulesWhere(isOwn)
	if c.tenants.byName[name] == nil && len(schedules) == 0 {
		return nil, api.Errorf(api.ErrNotFound, "queue %s has no tenant %.260q with settings, schedules or recent jobs", c.config.Queue, name)
	}
	known := c.tenants.lookUp(name)
	report := &pb.Removal{Name: name, LiveJobs: uint64(known.live), Schedules: uint32(len(schedules)), Settings: keysOf(known.saved, "", nil)}
	if proceed, err := weighRemoval(fmt.Sprintf("tenant %q", name), report, schedules, request); !proceed {
		return report, err
	}
	cancel := c.cancelWhere(caller, "its tenant was removed", func(e *entry) bool { return e.Tenant() == name })
	return c.startRemoval(&c.tenants.named(name).removal, report, func(budget *int) bool {
		t := c.tenants.named(name)
		c.removeSchedules(caller, c.schedulesWhere(isOwn))
		if cancel(budget, func() bool { return t.live > 0 }); t.live > 0 {
			return false
		}
		c.tenants.setSaved(t, nil, 0)
		c.tenants.save(t)
		c.timers.Stop(&t.idle)
		t.removed = true
		t.expire(c)
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Tenant: name, Detail: "removed " + report.Summary})
		return true
	}), nil
}

// WeighQueueRemoval says what would go with the queue. The error is for a request that must be refused.
func (c *Core) WeighQueueRemoval(request *pb.RemoveRequest) (*pb.Removal, error) {
	report := &pb.Removal{
		Name: c.config.Queue, LiveJobs: uint64(c.Live()), FinishedJobs: uint64(c.jobs.Counts.Finished()), Workers: uint32(len(c.workers)),
		Schedules: uint32(len(c.schedules)), Settings: keysOf(c.record.Settings, contextPrefix, c.record.Context),
	}
	_, err := weighRemoval("queue "+c.config.Queue, report, slices.Sorted(maps.Keys(c.schedules)), request,
		spelling.Count(len(c.types), "job type"), "its logs", fmt.Sprintf("its audit chain up to event %d", c.step.LastEvent))
	return report, err
}

// NoteRemoval records that of another queue, whose own events have gone with it.
func (c *Core) NoteRemoval(caller, summary string) {
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Detail: "removed " + summary})
}

func keysOf(plain map[string]string, prefix string, prefixed map[string]string) []string {
	keys := slices.Sorted(maps.Keys(plain))
	for _, name := range slices.Sorted(maps.Keys(prefixed)) {
		keys = append(keys, prefix+name)
	}
	return keys
}

// weighRemoval completes a report, and says whether to go ahead.
func weighRemoval(what string, report *pb.Removal, schedules []string, request *pb.RemoveRequest, more ...string) (proceed bool, err error) {
	var parts []string
	add := func(n int, noun string, names []string) {
		if n > 0 && names != nil {
			parts = append(parts, fmt.Sprintf("%s (%s)", spelling.Count(n, noun), limits.Clip(strings.Join(names, ", "), limits.Note)))
		} else if n > 0 {
			parts = append(parts, spelling.Count(n, noun))
		}
	}
	add(int(report.LiveJobs), "live job", nil)
	add(int(report.Workers), "worker", nil)
	inUse := strings.Join(parts, " and ")
	add(int(report.FinishedJobs), "finished job", nil)
	add(len(schedules), "schedule", schedules)
	add(len(report.Settings), "saved setting", report.Settings)
	if report.Summary, report.InUse = what, inUse != ""; len(parts)+len(more) > 0 {
		report.Summary += ", with " + strings.Join(append(parts, more...), ", ")
	}
	if report.InUse && !request.Force && !request.DryRun {
		return false, api.Errorf(api.ErrConflict, "%s has %s, so nothing was removed: with --force, this would remove %s", what, inUse, report.Summary)
	}
	return !request.DryRun, nil
}

// startRemoval does a first slice at once, and the rest in later steps. A new owner starts afresh when the caller asks again.
func (c *Core) startRemoval(underWay **pb.Removal, report *pb.Removal, work step.Work) *pb.Removal {
	if *underWay == nil && !work(new(step.Slice)) {
		*underWay = proto.CloneOf(report)
		(*underWay).UnderWay = true
		c.step.Defer(func(budget *int) bool {
			done := work(budget)
			if done {
				*underWay = nil
			}
			return done
		})
	}
	return cmp.Or(*underWay, report)
}

// cancelWhere returns a function that goes on through the live jobs, and round again, while some are left.
func (c *Core) cancelWhere(caller, note string, doomed func(*entry) bool) func(budget *int, someLeft func() bool) {
	below, reason := uint64(math.MaxUint64), canceledBy(caller, note)
	return func(budget *int, someLeft func() bool) {
		visits := 0
		for e := range c.jobs.Before(below, func(n *jobs.Counts) bool { return n.Live() > 0 }) {
			if *budget <= 0 || !someLeft() {
				return
			}
			if below, visits = e.Ordinal, visits+1; !e.State().Final() && doomed(e) {
				c.cancel(e.Job, caller, reason)
				*budget--
			} else if visits%visitsPerJob == 0 {
				*budget--
			}
		}
		below = math.MaxUint64
	}
}

func (c *Core) schedulesWhere(wanted func(*pb.NewJob) bool) (names []string) {
	for name, s := range c.schedules {
		if submits(s.record, wanted) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (c *Core) removeSchedules(caller string, names []string) {
	for _, name := range names {
		_ = c.RemoveSchedule(caller, name) // It is there.
	}
}

// withdraw takes a type from a worker, until that is restarted, or a reload brings the type anew.
func (c *Core) withdraw(w *worker, t *jobType) {
	c.unenroll(w)
	w.removedTypes = append(slices.Clip(w.removedTypes), t.Name)
	w.hello = w.withoutRemoved(w.hello)
	w.offers[t].setTrouble(nil)
	c.enroll(w)
	c.saveWorker(w, false)
}

func (w *worker) withoutRemoved(hello *pb.Hello) *pb.Hello {
	if len(w.removedTypes) == 0 {
		return hello
	}
	hello = proto.CloneOf(hello)
	hello.Capabilities = slices.DeleteFunc(hello.Capabilities, func(c *pb.Capability) bool { return slices.Contains(w.removedTypes, c.Type) && !w.reloads.isNews(c) })
	return hello
}

// erase leaves a type that is not busy with nothing, so that it goes. Release 1 reads the empty records likewise.
func (c *Core) erase(t *jobType, actor, summary string) {
	c.editRecord(t)
	t.record, t.editions, t.unsavedStarts = &pb.TypeRecord{Name: t.Name}, nil, nil
	t.Rate.Restore(nil)
	t.failuresInARow = 0
	c.clearProblem(&pb.Problem{Kind: jobsFailing, Type: t.Name})
	t.detection.Reset()
	c.applyRecord(t)
	c.step.Commit().RemovedTypes = append(c.step.Commit().RemovedTypes, t.Name)
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: actor, Type: t.Name, Detail: "removed " + summary})
}

func (c *Core) busy(t *jobType) bool {
	return t.enrolled.Len() > 0 || t.schedules > 0 || len(t.detection.Active()) > 0 || c.jobs.CountsOf(t.Name).Live() > 0
}

// inUse is false of a type that only waits to be dropped. Its finished jobs do without it.
func (c *Core) inUse(t *jobType) bool { return t.configured() || c.busy(t) }

// eraseIdleTypes lets a described type go once it has had no worker, job or setting for a while.
func (c *Core) eraseIdleTypes() {
	for _, t := range c.typeOrder {
		if t.enrolled.Len() > 0 || c.awaited > 0 || !t.described() || len(t.record.Policy)+len(t.record.Values) > 0 || c.busy(t) || c.jobs.CountsOf(t.Name).Finished() > 0 {
			t.idleSince = 0
			continue
		}
		t.idleSince = cmp.Or(t.idleSince, c.step.Now)
		until := t.idleSince + int64(typeMemory)
		if detected := t.detection.Record.LastStartedAt; detected != 0 {
			// A detector that has lost its last good run would find all its work again.
			until = max(until, detected+int64(max(c.settings.EventRetention, t.policy.DedupeCooldown)))
		}
		if until > c.step.Now {
			c.step.WakeBy(until)
		} else {
			c.erase(t, "", "the type "+t.Name+", which had no worker, job or setting")
		}
	}
}

// dropUnusedTypes lets a misspelled name go with its last live job.
func (c *Core) dropUnusedTypes() {
	c.typeOrder = slices.DeleteFunc(c.typeOrder, func(t *jobType) bool {
		unused := t.offers == 0 && t.removal == nil && !c.inUse(t)
		if unused {
			delete(c.types, t.Name)
			delete(c.problems, tally.ProblemName(&pb.Problem{Kind: jobsFailing, Type: t.Name}))
			t.detection.Drop()
		}
		return unused
	})
}
