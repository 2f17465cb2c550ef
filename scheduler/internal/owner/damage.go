package owner

import (
	"context"
	"errors"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/core"
)

const (
	firstSurveyAfter = time.Second
	surveyEvery      = 10 * time.Minute
	resurveyAfter    = 30 * time.Second
	// lastWordsTake bounds what an owner does before it ends, since its loop may be waiting for the caller.
	lastWordsTake = time.Minute
)

// suspect has the queue loaded again if a request found a hole in history, and returns what to tell the caller.
func (o *Owner) suspect(err error) error {
	if !errors.Is(err, storage.ErrSuspect) {
		return err
	}
	select {
	case o.suspicions <- err:
	default:
	}
	return api.Errorf(api.ErrUnavailable, "queue %s is being checked: %v", o.queue, err)
}

// watchCopies ends the owner at a suspicion, and has the replicas compared now and then.
func (o *Owner) watchCopies(ctx context.Context) error {
	survey := time.NewTimer(firstSurveyAfter)
	defer survey.Stop()
	for {
		select {
		case err := <-o.suspicions:
			return err
		case <-ctx.Done():
			return nil
		case <-survey.C:
		}
		began, pause := time.Now(), surveyEvery
		if damaged, err := o.streams.Survey(ctx); damaged || err != nil {
			o.log.Debug("the replicas will be compared again soon", "error", err)
			pause = resurveyAfter
		}
		survey.Reset(max(pause, 100*time.Since(began).Truncate(5*time.Second)))
	}
}

// Record makes the event of a notice.
func (o *Owner) Record(ctx context.Context, notice storage.Notice) error {
	return o.do(ctx, func(c *core.Core) { c.NoteDamage(notice.Text) })
}

// RecordRepair makes the event of a repair that lost nothing.
func (o *Owner) RecordRepair(ctx context.Context, caller, detail string) error {
	return o.do(ctx, func(c *core.Core) { c.NoteRepair(caller, detail) })
}

// Rewrite returns once the owner has written all that it holds in memory to the journal again.
// That saves it from a journal that was damaged after the load.
func (o *Owner) Rewrite(ctx context.Context) error {
	h, wanted := o.housekeeper, 0
	err := o.do(ctx, func(*core.Core) {
		h.mu.Lock()
		defer h.mu.Unlock()
		// One that is under way began too early.
		if wanted = h.facts.sweeps + 1; h.facts.sweepStart != nil && h.facts.sweepEnd == 0 {
			wanted++
		}
		h.facts.wanted = wanted
	})
	for err == nil && h.read().sweeps < wanted && wake.After(ctx, housekeepingGap) {
		err = o.do(ctx, func(*core.Core) {})
	}
	return errors.Join(err, ctx.Err(), o.archiver.pacer.catchUp(ctx))
}

// rescue comes before an owner ends for a restart of NATS, whose files may have lost what is still in memory.
func (o *Owner) rescue(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, lastWordsTake)
	defer cancel()
	err := o.config.Store.CheckQueue(ctx, o.queue)
	damage, damaged := errors.AsType[*storage.Damage](err)
	if !damaged {
		return err
	}
	return errors.Join(o.Rewrite(ctx), o.config.Store.Leases.Notify(ctx, damage.AfterRestart()))
}
