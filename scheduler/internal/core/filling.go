package core

import (
	"cmp"
	"time"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// A large submit takes many requests. It opens its batch first and closes it last, so that the batch does not end in between.

const (
	// fillingPatience is how long an open batch waits for its next job, and how long one that was canceled turns jobs away.
	fillingPatience = time.Minute
	// fillingSlack spares the batch's record a write for each job.
	fillingSlack = 10 * time.Second
)

// OpenBatch makes a named batch, unless it is there, so that its settings hold from its first job on.
func (c *Core) OpenBatch(caller string, request *pb.BatchRequest) (*pb.BatchInfo, error) {
	b := c.jobs.Batch(jobs.Named, request.Name)
	if err := cmp.Or(api.Invalid(api.CheckBatchName(request.Name)), c.checkOwner(caller, b)); err != nil {
		return nil, err
	}
	saved, err := c.checkBatchSettings(caller, cmp.Or(b, &batch{}), request.Changes)
	if err != nil {
		return nil, err
	}
	b = c.jobs.Open(request.Name, caller)
	if c.configureBatch(caller, b, saved, request.Changes); request.Filling {
		c.jobs.SetFilling(b, &pb.Filling{Until: c.step.After(fillingPatience), Expected: request.Expected})
	} else {
		c.stopFilling(b, 0)
	}
	return c.batchInfo(b), nil
}

func (c *Core) checkOwner(caller string, b *batch) error {
	if b != nil && c.keptApart(caller, b.Caller) {
		return api.Errorf(api.ErrConflict, "another caller has a batch with the name %s: choose another", b.Name)
	}
	return nil
}

// checkBatch returns an error unless a caller's job may join a named batch. The name may be "".
func (c *Core) checkBatch(caller, name string) error {
	if name == "" {
		return nil
	}
	b := c.jobs.Batch(jobs.Named, name)
	if err := c.checkOwner(caller, b); err != nil {
		return err
	}
	filling := b.Filling()
	if filling.GetRefusedUntil() > c.step.Now {
		return api.Errorf(api.ErrConflict, "the batch %s was canceled while its jobs were being submitted", name)
	}
	// A job that then finds no room also shows that the submit is going on.
	if b.Expects(c.step.Now) && filling.Until < c.step.After(fillingPatience) {
		c.jobs.SetFilling(b, &pb.Filling{Until: c.step.After(fillingPatience + fillingSlack), Expected: filling.Expected})
	}
	return nil
}

// stopFilling has an open batch end with its last job, and turn others away until an instant.
func (c *Core) stopFilling(b *batch, refusedUntil int64) {
	if filling := b.Filling(); filling != nil {
		c.jobs.SetFilling(b, &pb.Filling{Expected: filling.Expected, RefusedUntil: refusedUntil})
		c.out.Stirred = append(c.out.Stirred, b.Name)
	}
}
