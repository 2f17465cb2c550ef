package dev

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Once runs each detector, and waits until all that was found has ended. It tells
// of each type as it goes, and returns the runs that failed for a reason of their own.
func Once(ctx context.Context, c *client.Client, tell func(string)) (failed []*pb.Run, err error) {
	ctx, giveUp := context.WithCancelCause(ctx)
	go func() { giveUp(awaitTrouble(ctx, c)) }()
	var telling sync.WaitGroup
	defer telling.Wait()
	defer giveUp(nil)
	telling.Go(func() { explainWaits(ctx, c, tell) })
	began := time.Now()
	types, err := c.Types(ctx)
	if err != nil {
		return nil, err
	}
	types = slices.DeleteFunc(types, func(t *pb.TypeInfo) bool { return t.Detectors == 0 })
	if len(types) == 0 {
		tell("no job type has a detector, so there is nothing to find")
	}
	for _, t := range types {
		if err := detect(ctx, c, t, tell); err != nil {
			return nil, err
		}
	}
	for _, t := range types {
		runs, err := awaitRuns(ctx, c, t.Name)
		if err != nil {
			return nil, err
		}
		for _, run := range runs {
			if run.State != pb.RunState_RUN_STATE_COMPLETED && run.Failed == 0 && run.FinishedAt.AsTime().After(began) {
				failed = append(failed, run)
			}
		}
	}
	return failed, c.WaitIdle(ctx)
}

// awaitTrouble returns an error once the worker has rested for a while, since there is no other to take its jobs.
func awaitTrouble(ctx context.Context, c *client.Client) error {
	const patience = 5
	for looks := 0; wake.After(ctx, time.Second); {
		workers, _ := c.Workers(ctx) // The run itself reports an admin that does not answer.
		var troubles []*pb.Trouble
		for _, w := range workers {
			troubles = append(troubles, w.Troubles...)
		}
		at := slices.IndexFunc(troubles, func(t *pb.Trouble) bool { return !t.Permanent })
		if looks++; at < 0 {
			looks = 0
		} else if info, err := c.Type(ctx, troubles[at].Type); err == nil && info.Jobs.Live() > 0 && looks >= patience {
			return fmt.Errorf("the jobs of %s cannot start: %s", troubles[at].Type, troubles[at].Cause)
		}
	}
	return nil
}

// explainWaits says why a job waits once nothing has run for a while, since there is no port to ask at.
func explainWaits(ctx context.Context, c *client.Client, tell func(string)) {
	const patience = 3
	for looks, ended := 0, uint32(0); wake.After(ctx, time.Second); {
		info, err := c.QueueInfo(ctx)
		if err != nil {
			continue
		}
		if looks++; info.Jobs.GetPending() == 0 || info.Jobs.Live() > info.Jobs.GetPending() || info.Jobs.Finished() != ended {
			looks, ended = 0, info.Jobs.Finished()
		}
		if looks != patience {
			continue
		}
		for job, err := range c.List(ctx, client.Filter{States: []client.State{client.Pending}, Limit: 1}) {
			if err == nil {
				tell(fmt.Sprintf("nothing is running, and a job of %s waits: %s", job.Type, job.WaitingReason))
			}
		}
	}
}

func detect(ctx context.Context, c *client.Client, t *pb.TypeInfo, tell func(string)) error {
	switch {
	case t.Paused:
		tell(t.Name + " is paused, and is passed over")
		return nil
	case t.Workers == 0:
		return api.Errorf(api.ErrInvalid, "the type %s has no \"run\", so what it finds would never end", t.Name)
	case t.State == api.TypeHeld:
		return api.Errorf(api.ErrInvalid, "%s: %s: give it with --set", t.Name, t.Problem)
	}
	detail, err := c.Detect(ctx, t.Name)
	if err != nil {
		return err
	}
	found := fmt.Sprintf("%s: found %d", t.Name, detail.Run.Jobs)
	if detail.Run.Cut {
		found += ", with more to follow"
	}
	tell(found)
	return nil
}

// awaitRuns waits for a type's runs, and for those that follow a cut one.
func awaitRuns(ctx context.Context, c *client.Client, typeName string) ([]*pb.Run, error) {
	for {
		list, err := c.Runs(ctx, typeName)
		if err != nil {
			return nil, err
		}
		switch at := slices.IndexFunc(list.Runs, func(run *pb.Run) bool { return !run.State.Final() }); {
		case at >= 0:
			// A run that is not found has ended, and ten more have since.
			if _, err := c.WaitRun(ctx, list.Runs[at].Id); err != nil && !errors.Is(err, client.ErrNotFound) {
				return nil, err
			}
		case list.FollowUpDue:
			time.Sleep(poll)
		default:
			return list.Runs, nil
		}
	}
}
