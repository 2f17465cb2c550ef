package core

import (
	"cmp"
	"maps"
	"slices"
)

// A rank orders jobs within a tenant. All waiting jobs age at one rate, so the
// order of two never changes with time, and the score can leave out the present.
// Only the starvation boost moves a job, and a timer sees to that.
type rank struct {
	score   float64
	since   int64
	ordinal uint64
}

func (r rank) before(other rank) bool {
	switch {
	case r.score != other.score:
		return r.score > other.score
	case r.since != other.since:
		return r.since < other.since
	}
	return r.ordinal < other.ordinal
}

func (c *Core) rankBucket(b *bucket) {
	since := b.head.since()
	b.rank = rank{float64(b.priority) - c.aged(since-c.origin), since, b.head.ordinal}

	switch at := c.starvesAt(since); {
	case at <= c.now:
		b.rank.score += c.settings.StarvationBoost
	case at != never && (b.boost.index == 0 || at < b.boost.at):
		// A timer that is left too early costs one more ranking, and no more.
		arm(&c.timers, &b.boost, at)
	}
}

func (b *bucket) expire(c *Core) { c.placeBucket(b) }

func (c *Core) aged(waited int64) float64 {
	rate := c.settings.AgingRate
	if rate.Count == 0 {
		return 0
	}
	return rate.Count * float64(waited) / float64(rate.Per)
}

func (c *Core) starvesAt(since int64) int64 {
	if c.settings.StarvationThreshold == 0 {
		return never
	}
	return since + int64(c.settings.StarvationThreshold)
}

func (c *Core) effectivePriority(j *job) float64 {
	priority := float64(j.priority) + c.aged(c.now-j.since())
	if c.starvesAt(j.since()) <= c.now {
		priority += c.settings.StarvationBoost
	}
	return priority
}

// rerank follows a change of the aging settings.
func (c *Core) rerank() {
	byAge := func(a, b *bucket) int { return cmp.Compare(a.head.ordinal, b.head.ordinal) }
	for _, b := range slices.SortedFunc(maps.Values(c.buckets), byAge) {
		c.placeBucket(b)
	}
}
