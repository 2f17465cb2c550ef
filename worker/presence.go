package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// presence is what the heartbeat goroutine knows of the owner.
type presence struct {
	known    bool
	interval time.Duration
	drain    bool
	// ignoresReloads is so of release 1.
	ignoresReloads bool
	// hiddenDefaults are those of the last reply, which have been logged.
	hiddenDefaults map[hiddenDefault]bool
	// bypass carries heartbeats while they would wait behind payloads or results. It is nil at other times.
	bypass *link.Link
}

func (p *presence) closeBypass() {
	if p.bypass != nil {
		p.bypass.Conn.Close()
		p.bypass = nil
	}
}

var errOldOwner = api.Errorf(api.ErrUnavailable, "an admin that has lost the queue answered")

// keepInTouch says hello and sends heartbeats until the session ends, or the owner refuses the worker for good.
func (s *session) keepInTouch(drained chan<- struct{}) error {
	var owner presence
	defer owner.closeBypass()
	var failingSince, toldAt time.Time
	// unsure is set while the owner may or may not have taken the last hello.
	unsure := false
	for {
		era, pause := s.link.Era(), retryPause
		var err error
		if owner.known {
			err = s.heartbeat(&owner)
		}
		// A hello that waited behind data would hold the heartbeats up.
		greets := !owner.known || err == nil && !s.congested.Load() && (unsure || s.hasNews())
		if greets {
			err = s.hello(&owner)
			unsure = err != nil
		}
		s.ownerAnswers.Store(err == nil)
		switch {
		case err == nil && greets:
			// The owner now reads the descriptors, and the next reply may have something to say of them.
			pause, failingSince = min(owner.interval, retryPause), time.Time{}
		case err == nil:
			pause, failingSince = owner.interval, time.Time{}
		case errors.Is(err, api.ErrConflict) || errors.Is(err, api.ErrInvalid), errors.Is(err, api.ErrForbidden) && owner.interval == 0:
			// One that has been let in before goes on trying, so that a slip in the admin's file stops no job.
			return fmt.Errorf("the admin refused this worker: %w", err)
		case failingSince.IsZero():
			failingSince = time.Now()
		case time.Since(failingSince) > time.Second && time.Since(toldAt) > time.Minute && s.life.Err() == nil:
			toldAt = time.Now()
			s.log.Warn("waiting for an admin", "cause", errors.Join(err, s.link.Conn.LastError()))
		}
		if owner.drain {
			wake.Poke(drained)
		}

		timer := time.NewTimer(pause)
		select {
		case <-timer.C:
		case <-s.beatNow:
		case <-era.Done():
		case <-s.life.Done():
			return nil
		}
		timer.Stop()
	}
}

func (s *session) hello(owner *presence) error {
	s.greeting.Lock()
	defer s.greeting.Unlock()
	host, _ := os.Hostname()                // It is only shown.
	mode, _ := api.ParseMode(s.config.Mode) // Run has checked it.
	offered, _ := s.config.capacity()       // Likewise.
	hello := &pb.Hello{
		Instance: s.instance, Slots: uint32(s.config.Slots), DetectSlots: uint32(s.config.DetectSlots),
		Labels: s.config.Labels, Host: limits.Clip(host, limits.Label),
		ServiceSlots: uint32(s.config.ServiceSlots), Mode: mode, Gpus: s.config.GPUs, Gangs: true, StopTimeouts: true, MasksConfig: true, ListsNeeds: true, Capacity: offered,
	}
	s.mu.Lock()
	told, insists := s.offered, owner.ignoresReloads
	hello.Capabilities, hello.ReloadError = s.capabilities(insists), s.reloadError
	if s.serving == 0 && !slices.ContainsFunc(hello.Capabilities, (*pb.Capability).GetService) {
		hello.ServiceSlots = 0
	}
	hello.Rejoin, hello.Draining, hello.Held, hello.Troubles = s.welcomed, s.draining, s.listHeld(), s.listTroubles()
	s.mu.Unlock()

	welcome := &pb.Welcome{}
	err := s.ask(s.life, s.link.Queue.Presence(subjects.Hello, s.name), hello, welcome)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		return s.undoIfRefused(told, err)
	}
	if welcome.Store == s.store && welcome.Epoch < s.epoch {
		return errOldOwner
	}
	s.epoch, s.store, s.welcomed = welcome.Epoch, welcome.Store, true
	if owner.ignoresReloads = !welcome.FollowsReloads; welcome.FollowsReloads || insists || s.announced == nil {
		s.announced = told
	}
	if !owner.known {
		s.log.Info("joined", "queue", string(s.link.Queue), "types", told.names(), "slots", s.config.Slots,
			"cpus", offered.Cpus, "memory", spelling.RoughMemory(offered.Memory))
	}
	owner.known, owner.interval, owner.drain = true, max(welcome.HeartbeatInterval.AsDuration(), 10*time.Millisecond), welcome.Drain
	s.drop(welcome.Drop, "the queue's owner has ended it")
	return nil
}

// way returns the link that a heartbeat should take.
func (s *session) way(owner *presence) *link.Link {
	congested := s.link.Congested(s.life, min(max(owner.interval/2, 250*time.Millisecond), time.Second))
	if !congested || owner.bypass != nil && owner.bypass.Conn.IsClosed() {
		owner.closeBypass()
	}
	if congested && owner.bypass == nil && s.life.Err() == nil {
		if bypass, err := s.link.Bypass(); err == nil {
			owner.bypass = bypass
		}
	}
	return cmp.Or(owner.bypass, s.link)
}

func (s *session) heartbeat(owner *presence) error {
	way := s.way(owner)
	s.mu.Lock()
	beat := &pb.Heartbeat{Instance: s.instance, Held: s.listHeld(), SlotsUsed: uint32(s.running), Draining: s.draining, Congested: way != s.link, Troubles: s.listTroubles()}
	beat.ReloadError = s.reloadError
	s.mu.Unlock()

	// The next heartbeat must not wait for a reply that is stuck behind data.
	ctx, cancel := context.WithTimeout(s.life, askTimeout)
	defer cancel()
	reply := &pb.HeartbeatReply{}
	err := askOver(ctx, way, askTimeout, s.link.Queue.Presence(subjects.Heartbeat, s.name), beat, reply)
	if s.congested.Store(err == nil && beat.Congested); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case reply.HelloAgain:
		owner.known = false
	case reply.Epoch < s.epoch:
		return errOldOwner
	default:
		owner.drain = reply.Drain
		s.logHiddenDefaults(owner, reply.HiddenDefaults)
		s.drop(reply.Drop, "the queue's owner has ended it")
	}
	return nil
}

type hiddenDefault struct{ typeName, warning string }

func (s *session) logHiddenDefaults(owner *presence, listed []*pb.HiddenDefault) {
	logged := owner.hiddenDefaults
	owner.hiddenDefaults = map[hiddenDefault]bool{}
	for _, item := range listed {
		hidden := hiddenDefault{item.Type, item.Warning}
		if owner.hiddenDefaults[hidden] = true; !logged[hidden] {
			s.log.Warn(item.Warning, "type", item.Type)
		}
	}
}

// listHeld gives every token, and details for as many as a message has room for.
func (s *session) listHeld() []*pb.Held {
	held, size := make([]*pb.Held, 0, len(s.held)), 0
	for token, t := range s.held {
		item := &pb.Held{Token: token, Phase: t.phase}
		if t.ahead {
			// It may have been handed back by now, and must not count as accepted.
			item.Phase = pb.Phase_PHASE_AHEAD
		}
		if size < limits.Batch {
			item.Type, item.Progress, item.Gpus, item.Endpoint = t.kind.name, t.progress, uint32(len(t.gpus)), t.endpoint
			size += len(item.Type) + len(item.Endpoint) + len(item.Progress.GetStage()) + len(item.Progress.GetMessage()) + 20
			if item.Request = t.request; t.request != nil {
				size += proto.Size(t.request)
			}
		}
		held = append(held, item)
	}
	return held
}
