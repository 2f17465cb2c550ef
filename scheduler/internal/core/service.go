package core

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// steadyAfter is how long a service must run for its earlier failures to be forgotten.
const steadyAfter = time.Minute

// fillServiceSlots serves the line of services, which is the lanes that are parked on their routes.
func (c *Core) fillServiceSlots() {
	for {
		keysFreed := c.unparkTracks(true)
		if l := c.nextServiceLane(); l != nil {
			if j, crew := c.takeTurn(l); j != nil {
				c.assign(j, crew)
			}
		} else if !keysFreed {
			return
		}
	}
}

// nextServiceLane favours the tenant with the fewest services for its weight, since time says nothing of what has no end.
func (c *Core) nextServiceLane() (best *lane) {
	load := func(l *lane) float64 { return float64(l.tenant.services) / l.tenant.settings.Weight }
	for _, r := range c.heldRoutes {
		if !r.kind.service() || !c.open(r) {
			continue
		}
		for _, parked := range r.parked {
			if l := (*lane)(parked); best == nil || load(l) < load(best) || load(l) == load(best) && l.beforeService(best) {
				best = l
			}
		}
	}
	return best
}

// beforeService lets priority count only within a tenant.
func (l *lane) beforeService(other *lane) bool {
	if l.tenant == other.tenant {
		return l.before(other)
	}
	return older(l.best(), other.best())
}

// moveToServiceLine is for the jobs that came before their type was known to be a service.
func (c *Core) moveToServiceLine(kind *jobType) {
	for _, t := range inOrder(c.tenants) {
		for _, l := range slices.Clone(t.lanes) {
			if l.route.kind == kind {
				c.parkLane(l)
			}
		}
	}
}

func (c *Core) noteEndpoint(a *attempt, endpoint string) {
	j := a.job
	if endpoint == "" || !a.service || a.rank != 0 || j.state != running || j.lastAttempt().Endpoint != "" {
		return
	}
	c.edit(j)
	j.lastAttempt().Endpoint = limits.Clip(endpoint, limits.Note)
	c.jobEvent(j, pb.EventKind_EVENT_KIND_SERVICE_HEALTHY, "", j.lastAttempt().Endpoint)
}

// SetMode says what a worker is given from now on. What it has goes on running.
func (c *Core) SetMode(caller string, request *pb.ModeRequest) (*pb.Empty, error) {
	w, err := c.findWorker(request.Worker)
	if err = cmp.Or(api.Invalid(checkMode(request.Mode)), err); err == nil && w.mode != request.Mode {
		w.mode = request.Mode
		c.refit(w)
		c.saveWorker(w, false)
		c.workerEvent(w, pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, caller, "mode="+w.mode.Word())
	}
	return &pb.Empty{}, err
}

func checkMode(mode pb.Mode) error {
	if mode < pb.Mode_MODE_BATCH || mode > pb.Mode_MODE_BOTH {
		return errors.New("a worker's mode is batch, service or both")
	}
	return nil
}
