package core

import (
	"cmp"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// RunSchedule makes a schedule's job now, even if it is paused. As at a tick, it makes none beside the last unless overlap allows.
func (c *Core) RunSchedule(caller string, request *pb.RunScheduleRequest) (*pb.Schedule, error) {
	s, err := c.findSchedule(request.Name)
	if err != nil {
		return nil, err
	}
	token := cmp.Or(request.Request, api.RunToken(c.config.NewID()))
	if subjects.CheckName("request", token) != nil || token != api.RunToken(token) {
		return nil, api.Errorf(api.ErrInvalid, "%.80q cannot end a job's id: use up to 20 letters and digits", token)
	}
	record, id := proto.CloneOf(s.record), s.record.Name+"@"+token
	if c.jobs.ByID(id) != nil || c.pipeline(id) != nil {
		record = c.showSchedule(s)
		record.LastJob = id
		return record, nil
	}
	if why := c.whySkip(record, false); why != "" {
		return nil, api.Errorf(api.ErrConflict, "schedule %s was not run: %s", record.Name, why)
	}
	if err := c.tick(record, id, caller); err != nil {
		return nil, api.Errorf(api.AsError(err), "schedule %s was not run: %v", record.Name, err)
	}
	record.LastError, s.record = "", record
	c.saveSchedule(s, false)
	c.noteEarlyOutcome(s)
	return c.showSchedule(s), nil
}

// PauseSchedule leaves the jobs that it has made.
func (c *Core) PauseSchedule(caller string, request *pb.Named) (*pb.Schedule, error) {
	return c.setPaused(caller, request.Name, true, "paused")
}

// ResumeSchedule does not make up for the ticks that have passed.
func (c *Core) ResumeSchedule(caller string, request *pb.Named) (*pb.Schedule, error) {
	return c.setPaused(caller, request.Name, false, "resumed")
}

func (c *Core) setPaused(caller, name string, paused bool, done string) (*pb.Schedule, error) {
	s, err := c.findSchedule(name)
	if err == nil && paused {
		err = c.useNewFormat()
	}
	if err != nil {
		return nil, err
	}
	if s.record.GetPaused() != paused {
		s.record = proto.CloneOf(s.record)
		s.record.Paused, s.record.NextTick = new(true), nil
		if !paused {
			s.record.Paused, s.record.NextTick = nil, timestamppb.New(s.cron.Next(time.Unix(0, c.step.Now)))
		}
		c.planTick(s)
		c.saveSchedule(s, false)
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Type: s.record.Type, Detail: "schedule " + name + " " + done})
	}
	return c.showSchedule(s), nil
}
