package api

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
)

// DefinitionOf is what an operator has said of a schedule, in one form however it was said, and with no defaults.
func DefinitionOf(s *pb.Schedule) *pb.Schedule {
	d := proto.CloneOf(&pb.Schedule{Name: s.Name, Type: s.Type, Payload: s.Payload, Cron: s.Cron, Options: cmp.Or(s.Options, &pb.Options{}), Steps: s.Steps})
	d.Tenant, d.Priority = cmp.Or(s.Tenant, d.Options.Tenant), cmp.Or(s.Priority, d.Options.GetPriority())
	d.Options.Tenant, d.Options.Priority = "", nil
	d.Options, d.Payload = unlessEmpty(d.Options), unless(d.Payload, "{}")
	d.TimeZone, d.Overlap, d.Missed = unless(s.TimeZone, "UTC"), unless(s.Overlap, pb.Overlap_OVERLAP_SKIP), unless(s.Missed, pb.Missed_MISSED_ONE)
	if s.GetPaused() {
		d.Paused = new(true)
	}
	for _, step := range d.Steps {
		if d.Priority == 0 && step.Options != nil && step.Options.GetPriority() == 0 {
			step.Options.Priority = nil
		}
		step.Options, step.Payload, step.When = unlessEmpty(step.Options), unless(step.Payload, "{}"), unless(step.When, pb.When_WHEN_COMPLETED)
	}
	return d
}

func unless[T comparable](value, usual T) (zero T) {
	if value == usual {
		return zero
	}
	return value
}

func unlessEmpty(o *pb.Options) *pb.Options {
	if proto.Size(o) == 0 {
		return nil
	}
	return o
}
