package process

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// settled is the age after which a process is taken to keep its group and its mark.
const settled = 3 * time.Second

// machine is shared by all meters, so that many jobs cost one walk through /proc.
var machine census

// A census knows how the machine's processes are related.
type census struct {
	mu         sync.Mutex
	freshUntil time.Time
	known      map[int]relative
	byParent   map[int][]relative
	byGroup    map[int][]relative
	byMark     map[string][]relative
}

type relative struct {
	stat
	mark    string
	settled bool
}

// family lists a leader, its group, those with its mark, and all that they have started.
// Parents come before their children. With no leader, only the mark counts.
func (c *census) family(leader int, mark string, mustBeFresh bool) []relative {
	c.mu.Lock()
	defer c.mu.Unlock()
	if mustBeFresh || time.Now().After(c.freshUntil) {
		c.refresh()
	}
	var family []relative
	listed := map[int]bool{}
	add := func(more []relative, since time.Duration) {
		for _, p := range more {
			// One that is older than its parent had another with the same id.
			if !listed[p.pid] && p.started >= since {
				listed[p.pid], family = true, append(family, p)
			}
		}
	}
	if add(c.byMark[mark], 0); leader != 0 {
		add(c.byGroup[leader], 0)
	}
	for i := 0; i < len(family); i++ {
		add(c.byParent[family[i].pid], family[i].started)
	}
	slices.SortFunc(family, func(a, b relative) int { return cmp.Or(cmp.Compare(a.started, b.started), cmp.Compare(a.pid, b.pid)) })
	return family
}

func (c *census) refresh() {
	began := time.Now()
	var uptime unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime) // Without it, no process settles.
	before := c.known
	c.known, c.byParent, c.byGroup, c.byMark = map[int]relative{}, map[int][]relative{}, map[int][]relative{}, map[string][]relative{}
	for _, pid := range allPids() {
		p := before[pid]
		if !p.settled {
			now, alive := readStat(pid)
			if !alive {
				continue
			}
			p = relative{now, markIn(readProc(pid, "environ")), time.Duration(uptime.Nano())-now.started > settled}
		}
		c.known[pid], c.byParent[p.parent], c.byGroup[p.group] = p, append(c.byParent[p.parent], p), append(c.byGroup[p.group], p)
		if p.mark != "" {
			c.byMark[p.mark] = append(c.byMark[p.mark], p)
		}
	}
	// The first walk reads every process, and says nothing of what the next will cost.
	if c.freshUntil = time.Now().Add(firstLook / 2); before != nil {
		c.freshUntil = c.freshUntil.Add(min(thrift*time.Since(began), longestPause))
	}
}
