package core

import "time"

// A timer lives in one of two heaps. A plain one fires when its time comes. A
// verdict blames someone for silence, so it fires only through Judge.
type timer struct {
	at     int64
	index  int
	target interface{ expire(*Core) }
}

func (t *timer) before(other *timer) bool { return t.at < other.at }
func (t *timer) place() *int              { return &t.index }

func arm(timers *heap[*timer], t *timer, at int64) {
	if t.at = at; at == never {
		timers.remove(t)
	} else {
		timers.put(t)
	}
}

func (c *Core) fire(timers *heap[*timer], until int64) {
	for t := timers.top(); t != nil && t.at <= until; t = timers.top() {
		timers.remove(t)
		t.target.expire(c)
	}
}

// NextWake is when the core next needs a step, if it ever does.
func (c *Core) NextWake() (at time.Time, needed bool) {
	next := c.wakeAt
	if t := c.timers.top(); t != nil {
		next = min(next, t.at)
	}
	return time.Unix(0, next), next != never
}

// NextVerdict is when the core next needs Judge, if it ever does.
func (c *Core) NextVerdict() (at time.Time, needed bool) {
	t := c.verdicts.top()
	if t == nil {
		return time.Time{}, false
	}
	return time.Unix(0, max(t.at, c.excusedUntil)), true
}

// Judge passes the verdicts that were due at asOf. The caller must first have
// given the core every completion that the stream held then: a result that was
// acknowledged in time must never lose to a timeout.
func (c *Core) Judge(asOf time.Time) {
	if until := min(asOf.UnixNano(), c.now); until >= c.excusedUntil {
		c.fire(&c.verdicts, until)
	}
}

// Excuse says that the owner was deaf for a while, so that workers get time to
// be heard before any verdict.
func (c *Core) Excuse() { c.excusedUntil = c.after(2 * c.heartbeatInterval()) }
