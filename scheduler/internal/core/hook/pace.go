package hook

import "time"

const firstGap, longestGap = 5 * time.Second, 10 * time.Minute

// A Pace spaces the jobs that tell of one subject. The first starts at once, and the gap triples
// for as long as failures keep coming. Its zero value is ready. Instants are nanoseconds since 1970.
type Pace struct {
	next int64
	gap  time.Duration
}

// Calm reports whether a whole gap has passed in which a job could have started, and none was needed.
func (p *Pace) Calm(now int64) bool { return now >= p.next+int64(p.gap) }

// Take returns when the next job may start.
func (p *Pace) Take(now int64) (start int64) {
	if p.Calm(now) {
		p.gap = firstGap
	} else {
		p.gap = min(3*p.gap, longestGap)
	}
	start = max(now, p.next)
	p.next = start + int64(p.gap)
	return start
}

// Resume goes on from a job that another owner made. That job waited for about the gap before it.
func (p *Pace) Resume(made, start int64) {
	p.gap = firstGap
	for p.gap < time.Duration(start-made) {
		p.gap *= 3
	}
	if start > made {
		p.gap *= 3
	}
	p.gap = min(p.gap, longestGap)
	p.next = start + int64(p.gap)
}
