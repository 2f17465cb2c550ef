package line

import (
	"slices"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/scheduler/internal/core/placement"
)

const (
	// Each job that ends takes this part off the longest run, so one slow job is remembered for dozens.
	forgetRun = 16
	// surelyLong is for an attempt that has not ended, whose time includes its way to the worker.
	surelyLong = time.Second
)

func (cl *classLine) noteRun(ran time.Duration) {
	cl.longestRun = max(ran, cl.longestRun-cl.longestRun/forgetRun, 1)
}

// Short reports whether jobs like this one have lately ended in a moment.
func (j *Job) Short() bool {
	cl := j.fifo.keyLine.line
	return cl.longestRun > 0 && cl.longestRun < limits.ShortJob
}

// A Stretch is how many jobs a worker would hold beyond its slots.
type Stretch struct {
	Worker *placement.Worker
	Jobs   int
}

// An aheadRound has the pools in which only short jobs have come up so far.
type aheadRound struct {
	pools   []*pool
	mayWait func(*Job) bool
}

// DispatchAhead follows Dispatch, and goes on in the same order as if some workers had more slots. In each pool it stops at
// the first job that is not short, or that mayWait refuses. So that job still gets the next slot that no earlier job needs.
func (l *Line) DispatchAhead(stretches []Stretch, mayWait func(*Job) bool, start func(*Job, []*placement.Offer)) {
	if l.cutShort || len(l.inherited) > 0 {
		return
	}
	r := &round{Line: l, start: start, budget: roundBudget, ahead: &aheadRound{mayWait: mayWait}}
	for _, s := range stretches {
		if s.Worker.Pool() == nil {
			continue
		}
		// A large job that is gathering room must get every slot that comes free, in any pool that it can use.
		p := l.poolOf(s.Worker.Pool())
		if slices.ContainsFunc(l.saved, func(turn *savedTurn) bool {
			return turn.pool == p || turn.job.Ready() && s.Worker.CouldRun(new(turn.job.Placement()))
		}) {
			continue
		}
		if !slices.Contains(r.ahead.pools, p) {
			r.ahead.pools = append(r.ahead.pools, p)
		}
		l.fleet.Stretch(s.Worker, s.Jobs)
		defer l.fleet.Stretch(s.Worker, -s.Jobs)
	}
	r.serveAll()
}

// stopsAhead reports whether a pick ends the round in a pool, as it must have a real slot.
func (r *round) stopsAhead(p pick, in *pool) bool {
	if r.ahead == nil {
		return false
	}
	cl := p.job.fifo.keyLine.line
	if p.job.Short() && cl.class.Plain() && cl.class.typ.Rate.Most == 0 && slices.Contains(r.ahead.pools, r.poolOf(p.workers[0].Worker.Pool())) && r.ahead.mayWait(p.job) {
		return false
	}
	r.ahead.pools = slices.DeleteFunc(r.ahead.pools, func(other *pool) bool { return other == in })
	r.searches = slices.DeleteFunc(r.searches, func(s search) bool { return s.pool == in })
	return true
}
