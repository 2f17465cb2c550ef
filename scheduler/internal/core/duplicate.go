package core

import (
	"cmp"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// twinOf returns the live job that stands for a new one with its dedupe key, or nil, and whether it is to get the new one's payload.
func (c *Core) twinOf(keyHolder string, request *pb.NewJob) (twin *job, replaces bool) {
	twin = c.jobs.Twin(request.Type, keyHolder, request.Tenant, request.DedupeKey)
	switch {
	case twin == nil || request.OnDuplicate <= pb.OnDuplicate_ON_DUPLICATE_DROP:
		return twin, false
	case waitsToRun(twin.Entry) && len(twin.Options().Needs) > 0:
		// A step's payload goes with the steps that it needs, so it neither takes another's nor gives its own.
		return nil, false
	case waitsToRun(twin.Entry):
		return twin, true
	case request.OnDuplicate == pb.OnDuplicate_ON_DUPLICATE_FOLLOW:
		return nil, false
	}
	return twin, false
}

// replace gives a waiting job the payload of a duplicate, and its times.
func (c *Core) replace(j *job, caller string, request *pb.NewJob) {
	spec, given := proto.CloneOf(j.Message().Spec), api.StoredOptions(request, c.step.Now)
	spec.Payload, spec.Options.NotBefore, spec.Options.ExpiresAt = cmp.Or(request.Payload, "{}"), given.NotBefore, given.ExpiresAt
	spec.StoredPayload = nil
	c.respecify(j, spec, caller, "a duplicate replaced its payload and time")
}

// createMember makes a step or a child. Others may wait for it, so one that is a duplicate is made too, and skipped.
func (c *Core) createMember(spec *pb.JobSpec, request *pb.NewJob) {
	twin, replaces := c.twinOf(spec.SubmittedBy, request)
	if replaces && len(spec.Options.Needs) > 0 {
		twin = nil
	} else if replaces {
		c.replace(twin, spec.SubmittedBy, request)
	}
	if j := c.create(spec); twin != nil {
		c.skip(j, fmt.Sprintf("job %s has the same dedupe key", twin.ID))
	} else if spec.Options.GetLineage() != nil {
		c.overtake(j)
	}
}

// overtake follows a job that may have come ahead of the others with its keys, which may be in line.
func (c *Core) overtake(j *job) {
	if c.typeOf(j).policy.KeyOrdered {
		c.reconsiderSoon(j.NextOfKey())
	}
	for _, twin := range j.Twins() {
		if inLine(twin) {
			c.reconsiderSoon(twin)
		}
	}
}
