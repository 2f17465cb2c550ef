package line

import (
	"time"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

// Aging is how a job's priority rises as it waits.
type Aging struct {
	Rate settings.Rate
	// A job gains Boost once it has waited for Threshold, unless that is 0.
	Threshold time.Duration
	Boost     float64
}

// SetAging ranks the jobs afresh, over as many steps as that takes.
func (l *Line) SetAging(aging Aging) {
	l.review.wanted = l.review.wanted || aging != l.aging
	l.aging = aging
}

// A rank orders jobs within a tenant. All waiting jobs age at one rate, so the
// order of two never changes with time, and the score can leave out the present.
// Only the starvation boost moves a job, and a timer sees to that.
type rank struct {
	score   float64
	since   int64
	ordinal uint64
}

func (r *rank) before(other *rank) bool {
	switch {
	case r.score != other.score:
		return r.score > other.score
	case r.since != other.since:
		return r.since < other.since
	}
	return r.ordinal < other.ordinal
}

func (l *Line) rankOf(j *Job) rank {
	return rank{float64(j.fifo.priority) - l.aged(j.since-l.origin) + l.boostOf(j), j.since, j.Ordinal}
}

func (l *Line) better(a, b *Job) bool { return new(l.rankOf(a)).before(new(l.rankOf(b))) }

func (l *Line) rankFifo(f *fifo) {
	f.rank = l.rankOf(f.first())
	// A timer that is left too early costs one more ranking, and no more.
	if at := l.StarvesAt(f.rank.since); at > l.step.Now && (!f.boost.Armed() || at < f.boost.At) {
		l.boosts.Set(&f.boost, at)
	}
}

func (l *Line) aged(waited int64) float64 {
	if l.aging.Rate.Count == 0 {
		return 0
	}
	return l.aging.Rate.Count * float64(waited) / float64(l.aging.Rate.Per)
}

// StarvesAt is when a job that has waited since an instant reaches the threshold.
func (l *Line) StarvesAt(since int64) int64 {
	if l.aging.Threshold == 0 {
		return ordered.Never
	}
	return since + int64(l.aging.Threshold)
}

func (l *Line) boostOf(j *Job) float64 {
	if l.StarvesAt(j.since) > l.step.Now {
		return 0
	}
	return l.aging.Boost
}

// Priority is a ready job's, with aging.
func (l *Line) Priority(j *Job) float64 {
	return float64(j.fifo.priority) + l.aged(l.step.Now-j.since) + l.boostOf(j)
}

// Oldest is the type's oldest ready job, or nil.
func (t *Type) Oldest() *Job {
	if f := t.oldest.Top(); f != nil {
		return (*fifo)(f).first()
	}
	return nil
}

// OldestSince is when the type's oldest ready job became so. It is 0 if there is none.
func (t *Type) OldestSince() int64 {
	if f := t.oldest.Top(); f != nil {
		return f.rank.since
	}
	return 0
}
