package core

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/scheduler/internal/ration"
)

// The fixed limits that a queue's callers share. Who holds what is worked out only once a limit is near.

// warnedTenants bounds the tenants that are named in warnings, and searchedTenants those that are looked at.
const warnedTenants, searchedTenants = 10, 10_000

// hasRoom reports whether a caller may add to so many things.
func (c *Core) hasRoom(caller string, have, more, most int, holders func() *ration.Ledger) bool {
	return more == 0 || have+more <= most || holders().Admits(ration.Count(most), c.config.Callers, caller, int64(more))
}

func ledgerOf[V any](items map[string]V, holder func(V) string) *ration.Ledger {
	ledger := &ration.Ledger{}
	for _, item := range items {
		ledger.Add(holder(item), 1)
	}
	return ledger
}

func (c *Core) typeHolders() *ration.Ledger {
	return ledgerOf(c.types, func(t *jobType) string {
		switch {
		case t.enrolled.Len() > 0:
			return t.enrolled.Items()[0].worker.name.Caller()
		case t.configured() || t.schedules > 0:
			return ""
		}
		return t.submitter
	})
}

func (c *Core) workerHolders() *ration.Ledger {
	return ledgerOf(c.workers, func(w *worker) string { return w.name.Caller() })
}

func (c *Core) scheduleHolders() *ration.Ledger {
	return ledgerOf(c.schedules, func(s *schedule) string { return s.record.CreatedBy })
}

func (c *Core) roomForTypes(caller string, names ...string) error {
	fresh := map[string]bool{}
	for _, name := range names {
		if c.types[name] == nil {
			fresh[name] = true
		}
	}
	if !c.hasRoom(caller, len(c.types), len(fresh), limits.Types, c.typeHolders) {
		return api.Errorf(api.ErrFull, "queue %s has %d job types, and %d more would pass the limit of %d: cancel the jobs of those that no worker offers, or use `muster type remove`",
			c.config.Queue, len(c.types), len(fresh), limits.Types)
	}
	return nil
}

// Warnings names the limits that are near, and who holds them.
func (c *Core) Warnings() (warnings []string) {
	callers, of := c.config.Callers, " of queue "+c.config.Queue
	warn := func(subject string, limit ration.Limit, have int64, holders func() *ration.Ledger, note func() string) {
		if limit.Near(have) {
			warnings = append(warnings, holders().Warning(limit, callers, subject)+note())
		}
	}
	held, nothing := &c.jobs.Held, func() string { return "" }
	warn("the live jobs"+of+" (max_backlog)", ration.Count(c.settings.MaxBacklog), held.Jobs.Total(),
		func() *ration.Ledger { return &held.Jobs }, func() string { return c.largestTenant(func(t *tenant) int64 { return int64(t.live) }) })
	warn("the bytes in live jobs"+of+" (max_backlog_bytes)", ration.Bytes(int64(c.settings.MaxBacklogBytes)), held.Bytes.Total(),
		c.HeldBytes, func() string { return c.largestTenant(func(t *tenant) int64 { return held.BytesOf(t.Name) }) })
	warn("the job types"+of, ration.Count(limits.Types), int64(len(c.types)), c.typeHolders, nothing)
	warn("the different sets of labels and resources that jobs"+of+" ask for", ration.Count(limits.Classes), c.line.Classes().Total(), c.line.Classes, nothing)
	warn("the workers"+of, ration.Count(limits.Workers), int64(len(c.workers)), c.workerHolders, nothing)
	warn("the schedules"+of, ration.Count(limits.Schedules), int64(len(c.schedules)), c.scheduleHolders, nothing)
	if limit, have := ration.Count(limits.Tenants), int64(c.tenants.configured); limit.Near(have) {
		warnings = append(warnings, fmt.Sprintf("the tenants with settings%s are at %s, which operators have saved", of, limit.Gauge(have)))
	}
	return append(warnings, c.tenantWarnings()...)
}

// someBusy has the busiest tenants among its first.
func (ts *tenants) someBusy() []*tenant { return ts.busy[:min(len(ts.busy), searchedTenants)] }

// largestTenant is a clause to end a sentence with.
func (c *Core) largestTenant(size func(*tenant) int64) string {
	if len(c.tenants.busy) == 0 {
		return ""
	}
	largest := slices.MaxFunc(c.tenants.someBusy(), func(a, b *tenant) int { return cmp.Compare(size(a), size(b)) })
	return fmt.Sprintf("; tenant %q has the most", largest.Name)
}

func (c *Core) tenantWarnings() (warnings []string) {
	warn := func(t *tenant, what, key string, limit ration.Limit, have int64) {
		if limit.Near(have) && len(warnings) < warnedTenants {
			warnings = append(warnings, fmt.Sprintf("the %s of tenant %q in queue %s (%s) are at %s", what, t.Name, c.config.Queue, key, limit.Gauge(have)))
		}
	}
	for _, t := range c.tenants.someBusy() {
		warn(t, "live jobs", "max_backlog", ration.Count(c.backlogOf(t)), int64(t.live))
		warn(t, "bytes in live jobs", "max_backlog_bytes", ration.Bytes(int64(t.settings.MaxBacklogBytes)), c.jobs.Held.BytesOf(t.Name))
	}
	slices.Sort(warnings)
	return warnings
}
