package line

import (
	"cmp"
	"time"

	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

const (
	// firstEstimate is what a job of an unknown type is taken to last, in seconds.
	firstEstimate = 1.0
	// leastCost keeps jobs that end within one step from being free.
	leastCost = 1e-4
	// learningRate is how far one job moves an estimate.
	learningRate = 0.2
)

// A Bill is what a tenant pays for one worker's part of an attempt. A service costs nothing.
type Bill struct {
	// Request is what the attempt holds on the worker. It may be shared, and is never changed.
	Request   *resource.Vector
	StartedAt int64
	// Paid is the time that has been charged so far, in seconds.
	Paid float64
}

// oneSlot spares most attempts a vector of their own.
var oneSlot = &resource.Vector{Slots: 1}

func (cl *classLine) expected() float64 {
	return cmp.Or(cl.estimate, cl.class.typ.estimate, firstEstimate)
}

// scarceAccounts yields the job's accounts whose turns count.
func (k *keyLine) scarceAccounts(yield func(*account) bool) {
	for _, a := range [...]*account{k.line.ofType, k.line.ofClass, k.ofKey} {
		if a != nil && a.turns.scarce && !yield(a) {
			return
		}
	}
}

// cost is what some seconds of a request add to a tenant's use of a pool. A job counts as
// its largest share of the pool: half of the memory costs as much as half of the slots.
func cost(t *Tenant, in *placement.Pool, request *resource.Vector, seconds float64) float64 {
	return seconds * request.InSlots(&in.Total) / t.weight
}

// Start takes a job out of the line, and charges its tenant an estimate. It returns the bill for each of its workers.
func (l *Line) Start(j *Job, workers []*placement.Offer) Bill {
	job, k := j.Placement(), j.fifo.keyLine
	t, bill := k.line.tenant, Bill{Request: oneSlot, StartedAt: l.step.Now, Paid: k.line.expected()}
	if need := job.Need(); !need.Each.OnlySlots() {
		bill.Request = new(need.Each)
	}
	t.served = l.next()
	if !job.Class.Type.Service {
		for _, offer := range workers {
			a := l.accountIn(t, l.poolOf(offer.Worker.Pool()))
			a.start(cost(t, a.pool.workers, bill.Request, bill.Paid), &a.pool.level, t.served)
			a.changed()
		}
		for a := range k.scarceAccounts {
			a.turns.level.at = max(a.turns.level.at, a.turns.waiting.Top().used)
			a.start(bill.Paid*float64(len(workers))/t.weight, &a.turns.level, t.served)
			a.changed()
		}
	} else {
		l.accountIn(t, l.services()).served = t.served
	}
	l.Remove(j)
	return bill
}

// Count adds an attempt to the limits and quotas of its job, or with -1 takes it off.
func (l *Line) Count(j *Job, held *placement.Need, by int) {
	job, k := j.Placement(), j.fifo.keyLine
	l.fleet.Count(&job, held, by)
	if held.Service() {
		l.countServices(k.line.tenant)
	}
	if by < 0 {
		l.eased(k, held)
	}
}

// countServices orders tenants by their number, since time says nothing of what has no end.
func (l *Line) countServices(t *Tenant) {
	a := l.accountIn(t, l.services())
	a.used = float64(t.Services) / t.weight
	a.changed()
}

// Settle corrects a bill to the time that its attempt has taken so far. One that still runs is never refunded.
func (l *Line) Settle(j *Job, w *placement.Worker, bill *Bill, ended bool) {
	taken := max(l.step.Since(bill.StartedAt).Seconds(), leastCost)
	if bill.Request.ServiceSlots > 0 || !ended && taken <= bill.Paid {
		return
	}
	k, seconds := j.fifo.keyLine, taken-bill.Paid
	t := k.line.tenant
	if bill.Paid = taken; !ended && l.step.Since(bill.StartedAt) > surelyLong {
		k.line.noteRun(l.step.Since(bill.StartedAt))
	}
	if in := w.Pool(); in != nil {
		a := l.accountIn(t, l.poolOf(in))
		a.correct(cost(t, in, bill.Request, seconds), &a.pool.level)
		a.changed()
	}
	for a := range k.scarceAccounts {
		a.correct(seconds/t.weight, &a.turns.level)
		a.changed()
	}
}

// Learn moves the estimates towards the length of an attempt that ran to its end. ran is the part of that in its handler.
func (l *Line) Learn(j *Job, took, ran time.Duration) {
	cl, taken := j.fifo.keyLine.line, max(took.Seconds(), leastCost)
	cl.noteRun(ran)
	for _, estimate := range [...]*float64{&cl.estimate, &cl.class.typ.estimate} {
		*estimate = cmp.Or(*estimate, taken)
		*estimate += (taken - *estimate) * learningRate
	}
}

// Weight is the tenant's share, relative to others.
func (t *Tenant) Weight() float64 { return t.weight }

// Configure changes a tenant's weight and limits.
func (l *Line) Configure(t *Tenant, weight float64, maxRunning int, quota *resource.Vector) {
	factor := t.weight / weight
	t.weight, t.MaxRunning, t.Quota = weight, maxRunning, quota
	t.resume()
	t.unpark()
	if factor == 1 {
		return
	}
	for _, a := range t.accounts {
		a.reweigh(factor, &a.pool.level)
		a.changed()
	}
	if t.Services > 0 {
		l.countServices(t)
	}
	done := map[*account]bool{nil: true}
	for _, cl := range t.lines.Items() {
		for _, a := range [...]*account{cl.ofType, cl.ofClass} {
			if !done[a] {
				done[a] = true
				a.reweigh(factor, &a.turns.level)
				a.changed()
			}
		}
	}
}
