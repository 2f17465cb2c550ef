package jobs

import "time"

// A pace moves its mark once both have passed, so that it suits quick jobs and slow ones.
const (
	paceTime = 15 * time.Second
	paceJobs = 10
)

// A pace tells how fast a batch's jobs have ended lately: since the mark before the last.
type pace struct{ earlier, last mark }

type mark struct {
	at    int64
	ended int
}

func (p *pace) restart(now int64, ended int) { *p = pace{mark{now, ended}, mark{now, ended}} }

func (p *pace) advance(now int64, ended int) {
	if p.last.at != 0 && now-p.last.at >= int64(paceTime) && ended-p.last.ended >= paceJobs {
		p.earlier, p.last = p.last, mark{now, ended}
	}
}

// rate is in jobs a second.
func (p *pace) rate(now int64, ended int) float64 {
	if p.earlier.at == 0 || now <= p.earlier.at {
		return 0
	}
	return float64(max(ended-p.earlier.ended, 0)) / time.Duration(now-p.earlier.at).Seconds()
}
