package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/subjects"
)

// A schedule's tick and the job that it makes are in one commit, so there is
// one job for each instant however the owner ends.
type schedule struct {
	// starting is set while the steps of its pipeline are being made.
	starting bool
	record   *pb.Schedule
	cron     *settings.Cron
	timer    timer
}

// AddSchedule saves a schedule, in place of any with its name.
func (c *Core) AddSchedule(caller string, request *pb.Schedule) (*pb.Schedule, error) {
	in := &intake{caller: caller}
	save, err := c.scheduleEdit(in, request)
	if err == nil && c.schedules[request.Name] == nil {
		err = c.roomForSchedules(caller, 1)
	}
	if err = cmp.Or(err, c.roomForTypes(caller, in.types...)); err != nil {
		return nil, err
	}
	save()
	return c.showSchedule(c.schedules[request.Name]), nil
}

func (c *Core) roomForSchedules(caller string, more int) error {
	if more > 0 && !c.hasRoom(caller, len(c.schedules), more, limits.Schedules, c.scheduleHolders) {
		return api.Errorf(api.ErrFull, "queue %s has %d schedules, and the limit is %d", c.config.Queue, len(c.schedules), limits.Schedules)
	}
	return nil
}

// scheduleEdit adds to an intake the types that the schedule needs.
func (c *Core) scheduleEdit(in *intake, request *pb.Schedule) (edit, error) {
	times, err := settings.ParseCron(request.Cron, request.TimeZone)
	err = cmp.Or(
		subjects.CheckName("schedule", request.Name),
		limits.CheckText("cron expression", request.Cron, limits.Key), err,
	)
	if err = cmp.Or(api.Invalid(err), c.checkAllCanRead(request.Cron)); err != nil {
		return nil, err
	}
	if err := c.checkScheduledWork(in, request); err != nil {
		return nil, err
	}
	if len(request.Steps) == 0 {
		request.Payload = cmp.Or(request.Payload, "{}")
	}
	return func() {
		record := c.scheduleRecord(in.caller, request, times)
		if old := c.schedules[request.Name]; old != nil {
			c.stopSchedule(old)
		}
		c.saveSchedule(c.startSchedule(record, times), false)
		detail := fmt.Sprintf("schedule %s set to %s", record.Name, record.Cron)
		if record.GetPaused() {
			detail += ", and paused"
		}
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: in.caller, Type: record.Type, Detail: detail})
	}, nil
}

// scheduleRecord keeps what has become of any schedule with the name.
func (c *Core) scheduleRecord(caller string, request *pb.Schedule, times *settings.Cron) *pb.Schedule {
	record := &pb.Schedule{
		Name: request.Name, Type: request.Type, Payload: request.Payload, Options: request.Options, Steps: request.Steps, Cron: request.Cron, TimeZone: request.TimeZone,
		Tenant: request.Tenant, Priority: request.Priority, CreatedBy: caller, Paused: request.Paused,
		Overlap:  cmp.Or(request.Overlap, pb.Overlap_OVERLAP_SKIP),
		Missed:   cmp.Or(request.Missed, pb.Missed_MISSED_ONE),
		NextTick: timestamppb.New(times.Next(time.Unix(0, c.step.Now))),
	}
	if s := c.schedules[request.Name]; s != nil {
		old := s.record
		record.LastTick, record.LastJob, record.LastSuccess, record.Failing = old.LastTick, old.LastJob, old.LastSuccess, old.Failing
		if record.Paused = cmp.Or(record.Paused, old.Paused); old.Cron == record.Cron && old.TimeZone == record.TimeZone {
			record.NextTick = cmp.Or(old.NextTick, record.NextTick)
		}
	}
	if record.GetPaused() {
		record.NextTick = nil
	} else {
		record.Paused = nil
	}
	return record
}

// checkScheduledWork also puts a pipeline's steps in order.
func (c *Core) checkScheduledWork(in *intake, request *pb.Schedule) error {
	id := tickID(request.Name, time.Unix(0, c.step.Now))
	switch {
	case len(request.Steps) > 0 && request.Type+request.Payload != "":
		return api.Errorf(api.ErrInvalid, "a schedule submits either a job or a pipeline")
	case len(request.Steps) > 0:
		steps, err := api.OrderSteps(api.PipelineOf(request, id))
		if request.Steps = api.ScheduledSteps(steps); err != nil || proto.Size(request) > limits.Batch {
			return api.Invalid(cmp.Or(err, fmt.Errorf("the pipeline of a schedule takes at most %d KiB", limits.Batch>>10)))
		}
	}
	for _, job := range api.ScheduledJobs(request, id) {
		if job.At != nil {
			return api.Errorf(api.ErrInvalid, "a schedule's jobs take no fixed time, since its ticks give them theirs: use a delay")
		}
		if err := api.CheckJob(job); err != nil {
			return api.Invalid(err)
		}
		if err := c.consider(in, job); err != nil {
			return err
		}
	}
	if !api.NeedsRelease2(request) {
		return nil
	}
	return c.useNewFormat()
}

func tickID(schedule string, tick time.Time) string {
	return schedule + "@" + tick.UTC().Format(time.RFC3339)
}

// submits reports whether any job of a schedule is of some kind.
func submits(record *pb.Schedule, wanted func(*pb.NewJob) bool) bool {
	return slices.ContainsFunc(api.ScheduledJobs(record, ""), wanted)
}

// showSchedule adds what is not stored.
func (c *Core) showSchedule(s *schedule) *pb.Schedule {
	record := proto.CloneOf(s.record)
	record.Warning = s.cron.Warning()
	record.State, record.Problem = c.scheduleState(s)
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
	if !record.GetPaused() {
		record.NextTick = timestamppb.New(times.Replan(stored.NextTick.AsTime(), now))
	}
	c.startSchedule(record, times)
	return nil
}

func (c *Core) startSchedule(record *pb.Schedule, times *settings.Cron) *schedule {
	s := &schedule{record: record, cron: times}
	s.timer.Target = s
	c.schedules[record.Name] = s
	for _, job := range api.ScheduledJobs(record, "") {
		c.typeNamed(job.Type).schedules++
	}
	c.planTick(s)
	return s
}

func (c *Core) planTick(s *schedule) {
	if c.timers.Stop(&s.timer); !s.record.GetPaused() {
		c.timers.Set(&s.timer, step.Instant(s.record.NextTick))
	}
}

func (c *Core) findSchedule(name string) (*schedule, error) {
	if s := c.schedules[name]; s != nil {
		return s, nil
	}
	return nil, api.Errorf(api.ErrNotFound, "there is no schedule %.80q in queue %s%s", name, c.config.Queue, spelling.Suggest(name, maps.Keys(c.schedules)))
}

func (c *Core) stopSchedule(s *schedule) {
	c.timers.Stop(&s.timer)
	delete(c.schedules, s.record.Name)
	for _, job := range api.ScheduledJobs(s.record, "") {
		c.types[job.Type].schedules--
	}
}

// RemoveSchedule leaves the jobs that the schedule has made.
func (c *Core) RemoveSchedule(caller, name string) error {
	s, err := c.findSchedule(name)
	if err != nil {
		return err
	}
	c.stopSchedule(s)
	c.saveSchedule(s, true)
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Type: s.record.Type, Detail: "schedule " + name + " removed"})
	return nil
}

// ListSchedules returns a page of schedules.
func (c *Core) ListSchedules(request *pb.PageRequest) *pb.ScheduleList {
	list := &pb.ScheduleList{}
	list.Schedules, list.Next = page(request, c.showSchedule, after(request.After, c.schedules))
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
	id := tickID(record.Name, tick)
	if record.LastError = c.whySkip(record, missed); record.LastError == "" {
		if err := c.tick(record, id, c.tickCaller(record)); err != nil {
			record.LastError = err.Error()
		}
	}
	if record.LastError != "" {
		c.tellOfSkip(record, id)
	}
	c.saveSchedule(s, false)
	c.noteEarlyOutcome(s)
	c.planTick(s)
}

// tickCaller is the operator who added a schedule, or the admins once that token is revoked.
func (c *Core) tickCaller(record *pb.Schedule) string {
	if c.isSubmitter(record.CreatedBy) {
		return ""
	}
	return record.CreatedBy
}

func (c *Core) whySkip(record *pb.Schedule, missed bool) string {
	if missed && record.Missed == pb.Missed_MISSED_NONE {
		return "no admin was running at that time"
	}
	// Once the last job is forgotten, anyone's can have its id.
	isOwn := func(e *entry) bool { return e.Job.Options().GetSchedule() == record.Name }
	switch last, p := c.jobs.ByID(record.LastJob), c.pipeline(record.LastJob); {
	case record.Overlap == pb.Overlap_OVERLAP_ALLOW:
	case last != nil && !last.State().Final() && isOwn(last):
		return fmt.Sprintf("the last job, %s, is still %s", last.ID, last.State().Word())
	case p != nil && p.Counts.Live() > 0 && isOwn(p.Steps()[0]):
		return fmt.Sprintf("the last pipeline, %s, has not ended", p.Name)
	}
	return ""
}

// tick makes a schedule's job or pipeline, and notes its id in the record.
func (c *Core) tick(record *pb.Schedule, id, caller string) error {
	taken := func(job *pb.NewJob) bool { return c.jobs.ByID(job.Id) != nil }
	if c.pipeline(id) != nil || slices.ContainsFunc(api.ScheduledJobs(record, id), taken) {
		// That was before there was such a schedule.
		id += "-" + c.config.NewID()
	}
	in := &intake{caller: caller, unasked: true}
	if len(record.Steps) > 0 {
		s := c.schedules[record.Name]
		s.starting = true
		err := c.startPipeline(in, api.PipelineOf(record, id), record.Name)
		if s.starting = false; err == nil {
			record.LastJob = id
		}
		return err
	}
	job := api.ScheduledJobs(record, id)[0]
	switch twin, replaces := c.twinOf(in.caller, job); {
	case replaces:
		c.replace(twin, in.caller, job)
		return api.Errorf(api.ErrConflict, "job %s has the same dedupe key, and got this tick's payload and time", twin.ID)
	case twin != nil:
		return api.Errorf(api.ErrConflict, "job %s has the same dedupe key", twin.ID)
	}
	if err := c.consider(in, job); err != nil {
		return err
	}
	if err := c.admit(in); err != nil {
		return err
	}
	spec := c.specFor(in.caller, job)
	optionsIn(spec).Schedule, record.LastJob = record.Name, id
	c.create(spec)
	return nil
}

// checkNotATick refuses an id that a schedule may yet give to a job of its own.
func (c *Core) checkNotATick(id string) error {
	// Its steps and children have that id too, before a dot.
	name, stamp, found := strings.Cut(id, "@")
	stamp, _, _ = strings.Cut(stamp, ".")
	if !found || c.schedules[name] == nil {
		return nil
	}
	if tick, err := time.Parse(time.RFC3339, stamp); err == nil && tick.UTC().Format(time.RFC3339) == stamp && !tick.Before(c.schedules[name].record.NextTick.AsTime()) {
		return api.Errorf(api.ErrConflict, "the id %s is kept for a tick of a schedule: choose another", id)
	}
	return nil
}
