package core

import (
	"cmp"
	"fmt"
	"maps"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/subjects"
)

// A schedule's tick and the job that it makes are in one commit, so there is
// one job for each instant however the owner ends.
type schedule struct {
	record *pb.Schedule
	cron   *settings.Cron
	timer  timer
}

// AddSchedule saves a schedule, in place of any with its name.
func (c *Core) AddSchedule(caller string, request *pb.Schedule) (*pb.Schedule, error) {
	times, err := settings.ParseCron(request.Cron, request.TimeZone)
	err = cmp.Or(
		subjects.CheckName("schedule", request.Name),
		limits.CheckText("cron expression", request.Cron, limits.Key), err,
		api.CheckJob(&pb.NewJob{Type: request.Type, Payload: request.Payload, Tenant: request.Tenant}),
	)
	if err = cmp.Or(api.Invalid(err), c.roomForTypes(caller, request.Type)); err != nil {
		return nil, err
	}
	if err := c.admit(caller, request.Type, request.Tenant, &placement.Ask{}); err != nil {
		return nil, err
	}
	record := &pb.Schedule{
		Name: request.Name, Type: request.Type, Payload: cmp.Or(request.Payload, "{}"), Cron: request.Cron, TimeZone: request.TimeZone,
		Tenant: request.Tenant, Priority: request.Priority, CreatedBy: caller,
		Overlap:  cmp.Or(request.Overlap, pb.Overlap_OVERLAP_SKIP),
		Missed:   cmp.Or(request.Missed, pb.Missed_MISSED_ONE),
		NextTick: timestamppb.New(times.Next(time.Unix(0, c.step.Now))),
	}
	if old := c.schedules[request.Name]; old != nil {
		record.LastTick, record.LastJob = old.record.LastTick, old.record.LastJob
		if old.record.Cron == record.Cron && old.record.TimeZone == record.TimeZone {
			record.NextTick = old.record.NextTick
		}
		c.stopSchedule(old)
	} else if !c.hasRoom(caller, len(c.schedules), 1, limits.Schedules, c.scheduleHolders) {
		return nil, api.Errorf(api.ErrFull, "queue %s has %d schedules, which is the limit", c.config.Queue, limits.Schedules)
	}
	s := c.startSchedule(record, times)
	c.saveSchedule(s, false)
	c.step.Emit(&pb.Event{
		Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Type: record.Type,
		Detail: fmt.Sprintf("schedule %s set to %s", record.Name, record.Cron),
	})
	return s.shown(), nil
}

// shown adds the warning, which follows from the expression and so is not stored.
func (s *schedule) shown() *pb.Schedule {
	if s.cron.Warning() == "" {
		return s.record
	}
	record := proto.CloneOf(s.record)
	record.Warning = s.cron.Warning()
	return record
}

// restoreSchedule checks the next tick, which an admin with other rules for days or zones may have planned.
func (c *Core) restoreSchedule(stored *pb.Schedule) error {
	times, err := settings.ParseStoredCron(stored.Cron, stored.TimeZone)
	if err != nil {
		return err
	}
	// This admin's clock may be behind the one that made the last tick.
	now := time.Unix(0, max(c.step.Now, step.Instant(stored.LastTick)))
	record := proto.CloneOf(stored)
	record.NextTick = timestamppb.New(times.Replan(stored.NextTick.AsTime(), now))
	c.startSchedule(record, times)
	return nil
}

func (c *Core) startSchedule(record *pb.Schedule, times *settings.Cron) *schedule {
	s := &schedule{record: record, cron: times}
	s.timer.Target = s
	c.schedules[record.Name] = s
	c.typeNamed(record.Type).schedules++
	c.timers.Set(&s.timer, step.Instant(record.NextTick))
	return s
}

func (c *Core) stopSchedule(s *schedule) {
	c.timers.Stop(&s.timer)
	delete(c.schedules, s.record.Name)
	c.types[s.record.Type].schedules--
}

// RemoveSchedule leaves the jobs that the schedule has made.
func (c *Core) RemoveSchedule(caller, name string) error {
	s := c.schedules[name]
	if s == nil {
		return api.Errorf(api.ErrNotFound, "there is no schedule %.80q in queue %s%s", name, c.config.Queue, spelling.Suggest(name, maps.Keys(c.schedules)))
	}
	c.stopSchedule(s)
	c.saveSchedule(s, true)
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Type: s.record.Type, Detail: "schedule " + name + " removed"})
	return nil
}

// ListSchedules returns a page of schedules.
func (c *Core) ListSchedules(request *pb.PageRequest) *pb.ScheduleList {
	list := &pb.ScheduleList{}
	list.Schedules, list.Next = page(request, (*schedule).shown, after(request.After, c.schedules))
	return list
}

func (c *Core) saveSchedule(s *schedule, removed bool) {
	c.step.Commit().Schedules = append(c.step.Commit().Schedules, &pb.ScheduleRecord{Schedule: s.record, Removed: removed})
}

func (s *schedule) expire(c *Core) {
	now := time.Unix(0, c.step.Now)
	tick := s.cron.Latest(s.record.NextTick.AsTime(), now)
	next := s.cron.Next(tick)
	// A tick that is only a little late, as after a takeover, is not missed.
	missed := now.Sub(tick) > max(time.Second, min(time.Minute, next.Sub(tick)/10))

	record := proto.CloneOf(s.record)
	s.record = record
	record.LastTick, record.NextTick = timestamppb.New(tick), timestamppb.New(next)
	id := record.Name + "@" + tick.UTC().Format(time.RFC3339)
	if record.LastError = c.whySkip(record, missed); record.LastError == "" {
		if c.jobs.ByID(id) != nil {
			// It was taken before there was such a schedule.
			id += "-" + c.config.NewID()
		}
		record.LastJob = id
		c.create(&pb.JobSpec{
			Id: id, Type: record.Type, Tenant: record.Tenant, Priority: record.Priority, Payload: record.Payload,
			SubmittedBy: c.tickCaller(record), Options: &pb.JobOptions{Schedule: record.Name},
		})
	} else {
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_TICK_SKIPPED, Type: record.Type, Detail: id + ": " + record.LastError})
	}
	c.saveSchedule(s, false)
	c.timers.Set(&s.timer, next.UnixNano())
}

// tickCaller is the operator who added a schedule, or the admins once that token is revoked.
func (c *Core) tickCaller(record *pb.Schedule) string {
	if c.isSubmitter(record.CreatedBy) {
		return ""
	}
	return record.CreatedBy
}

func (c *Core) whySkip(record *pb.Schedule, missed bool) string {
	// Once the last job is forgotten, anyone's can have its id.
	last, more := c.jobs.ByID(record.LastJob), demandOf(record.Tenant, record.Payload)
	lastIsLive := last != nil && !last.State().Final() && last.Job.Options().GetSchedule() == record.Name
	switch full := cmp.Or(c.roomForJobs(c.tickCaller(record), record.Tenant, more), c.beyondQuota(record.Type, record.Tenant, &placement.Ask{})); {
	case missed && record.Missed == pb.Missed_MISSED_NONE:
		return "no admin was running at that time"
	case record.Overlap != pb.Overlap_OVERLAP_ALLOW && lastIsLive:
		return fmt.Sprintf("the last job, %s, is still %s", last.ID, last.State().Word())
	case full != nil:
		return full.Error()
	}
	return ""
}

// checkNotATick refuses an id that a schedule may yet give to a job of its own.
func (c *Core) checkNotATick(id string) error {
	name, stamp, found := strings.Cut(id, "@")
	if !found || c.schedules[name] == nil {
		return nil
	}
	if tick, err := time.Parse(time.RFC3339, stamp); err == nil && tick.UTC().Format(time.RFC3339) == stamp && !tick.Before(c.schedules[name].record.NextTick.AsTime()) {
		return api.Errorf(api.ErrConflict, "the id %s is kept for a tick of a schedule: choose another", id)
	}
	return nil
}
