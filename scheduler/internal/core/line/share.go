package line

// A share is the time that a tenant has had of something, in seconds divided by its weight. Whoever
// has had the least goes next. This is start-time fair queueing: a job is charged an estimate when
// it starts, and the difference as that becomes known.
type share struct {
	used float64
	// served and then arrived break ties.
	served, arrived uint64
}

func (s *share) before(other *share) bool {
	switch {
	case s.used != other.used:
		return s.used < other.used
	case s.served != other.served:
		return s.served < other.served
	}
	return s.arrived < other.arrived
}

// A level is the use at which a tenant owes nothing. One that is below it is lifted to it when it is
// served, so that nobody gains by having been idle or held back.
type level struct {
	at float64
	// highest is the most that any tenant has used.
	highest float64
	// overrun is how much jobs have taken beyond their estimates since forgive.
	overrun float64
}

// forgive raises the level towards the use of the least served tenant that waits. It
// goes only as far as jobs have overrun, since the rest of that use may be an estimate.
func (l *level) forgive(leastServed float64) {
	l.at, l.overrun = max(l.at, min(leastServed, l.at+l.overrun)), 0
}

// forgiveAll is for when nobody waits.
func (l *level) forgiveAll() { l.at, l.overrun = l.highest, 0 }

// A balance is a share that can be charged.
type balance struct {
	share
	// credit is a refund that would have put used below the level. It is kept
	// for later charges, so that a bad estimate buys no burst.
	credit float64
}

func (b *balance) start(cost float64, level *level, serial uint64) {
	if b.used < level.at {
		b.used, b.credit = level.at, 0
	}
	b.used, b.served = b.used+cost, serial
	level.highest = max(level.highest, b.used)
}

func (b *balance) correct(by float64, level *level) {
	if by > 0 {
		covered := min(by, b.credit)
		b.used, b.credit = b.used+by-covered, b.credit-covered
		level.highest, level.overrun = max(level.highest, b.used), level.overrun+by
		return
	}
	refund := min(-by, max(b.used-level.at, 0))
	b.used, b.credit = b.used-refund, b.credit-by-refund
}

// reweigh applies a new weight to what is owed, since that is time too.
func (b *balance) reweigh(factor float64, level *level) {
	if b.used > level.at {
		b.used = level.at + (b.used-level.at)*factor
		level.highest = max(level.highest, b.used)
	}
}
