package line

import "github.com/muster/muster/scheduler/internal/core/step"

// A review goes through the whole line, a slice in each step, after a change that can
// touch any job: it ranks each fifo again, and unparks it.
type review struct {
	fifos []*fifo
	// left is how many at the front the present pass has yet to reach. wanted asks for another pass.
	left   int
	wanted bool
}

func (r *review) add(f *fifo) { f.reviewIndex, r.fifos = len(r.fifos), append(r.fifos, f) }

func (r *review) remove(f *fifo) {
	end := len(r.fifos) - 1
	last := r.fifos[end]
	r.fifos[f.reviewIndex], last.reviewIndex = last, f.reviewIndex
	r.fifos[end], r.fifos, r.left = nil, r.fifos[:end], min(r.left, end)
}

// Revise follows a change of a type's defaults, of its being a service, or of its limits for each key or tenant.
func (l *Line) Revise(t *Type) {
	for _, c := range t.ordered.Items() {
		c.Refresh()
		l.review.wanted = true
	}
}

func (l *Line) continueReview() {
	r := &l.review
	if r.left == 0 && r.wanted {
		r.left, r.wanted = len(r.fifos), false
	}
	for budget := step.Slice; budget > 0 && r.left > 0; budget-- {
		r.left--
		f := r.fifos[r.left]
		if f.ready == 0 {
			continue
		}
		if k := f.keyLine; k.parked {
			l.unparkKeyLine(k)
		}
		l.matchEntries(f.keyLine.line)
		l.placeFifo(f)
		budget -= len(f.keyLine.line.entries) / 2
	}
}
