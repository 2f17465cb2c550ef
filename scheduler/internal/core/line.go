package core

import (
	"container/list"
)

// line holds the jobs that are ready, in levels that each answer one question:
//
//	tenant  whose turn is it?                  (fairness.go)
//	lane    can its type and labels start?     (route.go)
//	track   is its concurrency key free?       (key.go)
//	bucket  which priority has aged the most?  (aging.go)
//	job     first in, first out
//
// A lane or track that is held back is parked whole, so no decision ever steps
// over jobs that cannot run. The lanes of services are always parked, and have
// their turns from there (service.go).
type line struct {
	// ready has the tenants that are under their limit and have a lane that is not parked.
	ready heap[*tenant]
	// clock is the slot time of the tenant served last. One that arrives starts there.
	clock  float64
	serial uint64

	lanes   map[laneID]*lane
	tracks  map[trackID]*track
	buckets map[bucketID]*bucket

	// waiting counts the jobs in line.
	waiting, routeCount int
	// heldRoutes may have parked lanes, and freedKeys may have room for parked tracks.
	heldRoutes []*route
	freedKeys  []*concurrencyKey
	// lone spares an ordinary job's crew an allocation.
	lone [1]*worker
}

type laneID struct {
	tenant *tenant
	route  *route
}

// A lane is one tenant's jobs on one route.
type lane struct {
	laneID
	ranked
	tracks heap[*track]
	// jobs counts the live ones, in line or not.
	jobs int

	// share orders the lane among those parked on its route.
	share       share
	parkedIndex int
	// aside is the list that has the lane while no heap does: that of reservations, or of lanes over a quota.
	aside *[]*lane
	// estimate is how long its jobs take, in seconds.
	estimate float64
}

func (l *lane) before(other *lane) bool { return l.rank.before(other.rank) }

// best is the lane's next job, if it has a track that is not parked.
func (l *lane) best() *job { return l.tracks.top().buckets.top().head }

type trackID struct {
	lane *lane
	key  *concurrencyKey
}

// A track is a lane's jobs with one concurrency key, or with none.
type track struct {
	trackID
	ranked
	buckets heap[*bucket]
	parked  *list.Element
}

func (t *track) before(other *track) bool { return t.rank.before(other.rank) }

type bucketID struct {
	trackID
	priority int32
}

// A bucket is a track's jobs of one priority, oldest first.
type bucket struct {
	ranked
	track      *track
	priority   int32
	head, tail *job
	boost      timer
}

func (b *bucket) before(other *bucket) bool { return b.rank.before(other.rank) }

// ranked is a level's place among its like: that of its best job.
type ranked struct {
	rank  rank
	index int
}

func (r *ranked) place() *int { return &r.index }

func (c *Core) joinLane(t *tenant, r *route) *lane {
	l := c.lanes[laneID{t, r}]
	if l == nil {
		l = &lane{laneID: laneID{t, r}, estimate: r.kind.estimate}
		c.lanes[l.laneID] = l
		r.lanes++
	}
	l.jobs++
	c.countLive(t, 1)
	return l
}

func (c *Core) leaveLane(l *lane) {
	c.countLive(l.tenant, -1)
	if l.jobs--; l.jobs == 0 {
		delete(c.lanes, l.laneID)
		c.leaveRoute(l.route)
	}
}

func (c *Core) enqueue(j *job) {
	id := bucketID{trackID{j.lane, j.key}, j.priority}
	b := c.buckets[id]
	if b == nil {
		t := c.tracks[id.trackID]
		if t == nil {
			t = &track{trackID: id.trackID}
			c.tracks[t.trackID] = t
		}
		b = &bucket{track: t, priority: id.priority}
		b.boost.target = b
		c.buckets[id] = b
	}
	b.insert(j)
	c.countWaiting(j.lane, 1)
	if b.head == j {
		c.placeBucket(b)
	}
}

func (c *Core) dequeue(j *job) {
	b, first := j.bucket, j.prev == nil
	b.link(j.prev, j.next)
	j.bucket, j.prev, j.next = nil, nil, nil
	c.countWaiting(j.lane, -1)
	c.hints.forget(j)
	if first {
		c.placeBucket(b)
	}
}

func (c *Core) countWaiting(l *lane, by int) {
	c.waiting += by
	l.tenant.waiting += by
	l.route.waiting += by
}

// insert searches from both ends: a new job belongs at the back, and one that
// was handed back belongs near the front.
func (b *bucket) insert(j *job) {
	var prev, next *job
	for back, front := b.tail, b.head; back != nil; back, front = back.prev, front.next {
		if older(back, j) {
			prev, next = back, back.next
			break
		}
		if older(j, front) {
			prev, next = front.prev, front
			break
		}
	}
	b.link(prev, j)
	b.link(j, next)
	j.bucket = b
}

func (b *bucket) link(prev, next *job) {
	if prev == nil {
		b.head = next
	} else {
		prev.next = next
	}
	if next == nil {
		b.tail = prev
	} else {
		next.prev = prev
	}
}

func older(a, b *job) bool {
	if sinceA, sinceB := a.since(), b.since(); sinceA != sinceB {
		return sinceA < sinceB
	}
	return a.ordinal < b.ordinal
}

// placeBucket, placeTrack and placeLane carry a change of best job up the levels.
func (c *Core) placeBucket(b *bucket) {
	if b.head == nil {
		b.track.buckets.remove(b)
		c.timers.remove(&b.boost)
		delete(c.buckets, bucketID{b.track.trackID, b.priority})
	} else {
		c.rankBucket(b)
		b.track.buckets.put(b)
	}
	c.placeTrack(b.track)
}

func (c *Core) placeTrack(t *track) {
	switch {
	case len(t.buckets) == 0:
		t.unpark()
		t.lane.tracks.remove(t)
		delete(c.tracks, t.trackID)
	case t.parked != nil:
		t.lane.tracks.remove(t)
	default:
		t.rank = t.buckets.top().rank
		t.lane.tracks.put(t)
	}
	c.placeLane(t.lane)
}

func (c *Core) placeLane(l *lane) {
	if len(l.tracks) == 0 {
		c.setAside(l, nil)
		return
	}
	l.rank = l.tracks.top().rank
	switch {
	case l.parkedIndex != 0 || l.aside != nil:
	case l.route.kind.service(), l.index == 0 && len(l.route.parked) > 0:
		// It must not overtake the lanes that already wait for this route.
		c.parkLane(l)
	default:
		l.tenant.lanes.put(l)
		c.placeTenant(l.tenant)
	}
}

// setAside takes a lane from wherever it is, and puts it on a list unless that is nil.
func (c *Core) setAside(l *lane, on *[]*lane) {
	l.route.parked.remove((*parkedLane)(l))
	l.tenant.lanes.remove(l)
	c.placeTenant(l.tenant)
	if l.aside != nil {
		*l.aside = without(*l.aside, l)
	}
	if l.aside = on; on != nil {
		*on = append(*on, l)
	}
}
