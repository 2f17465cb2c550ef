package placement

import "math"

// mostCompared bounds the search for a worker that is not failing, when nearly all are.
const mostCompared = 64

// anyFailures is the tolerance of a job that keeps away from no worker.
const anyFailures = math.MaxInt

// SetFailures says how many attempts of the type have lately failed in a row on the worker.
func (offer *Offer) SetFailures(n int) {
	offer.Type.failing += min(n, 1) - min(offer.failures, 1)
	offer.failures = n
}

// Failures is what SetFailures said.
func (offer *Offer) Failures() int { return offer.failures }

// tolerance is the most failures in a row that a job's worker may have. For a retry, that is
// twice those of the best worker that will have room for it, since a healthy worker meets bad jobs too.
func (f *Fleet) tolerance(c *Class, need *Need, when Horizon) int {
	if !c.ask.Retry || c.Type.failing == 0 || when == Ever || need.Nodes > 1 || need.Service() {
		return anyFailures
	}
	var o Obstacle
	most, compared := anyFailures, 0
	for offer := range f.offers(c, nil) {
		if offer.Unread || offer.refuses(&o, need, Eventually, anyFailures) {
			continue
		}
		if most, compared = min(most, 2*offer.failures), compared+1; most == 0 || compared == mostCompared {
			break
		}
	}
	return most
}
