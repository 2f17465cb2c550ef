package process

import (
	"cmp"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// firstLook is late enough that a quick program costs only a timer.
	firstLook    = 50 * time.Millisecond
	longestPause = time.Second
	// enoughLooks is how long a program must be watched before looks alone give a fair figure.
	enoughLooks = 500 * time.Millisecond
	// thrift is how many times longer than a look the pause after it is, at least.
	thrift = 50
)

// A meter looks at a program's processes while they run. What the kernel says at the end
// does not do: it has only the largest process, and only those that were waited for.
type meter struct {
	// leader is 0 for a program whose work is done elsewhere.
	leader int
	mark   string

	mu       sync.Mutex
	timer    *time.Timer
	finished bool
	// first and last are the looks that saw something.
	first, last time.Time
	most        Usage
	// orphans has the CPU time of those whose parent has gone. No process will be told of it.
	orphans map[identity]time.Duration
	// departed is that of the orphans that have ended.
	departed time.Duration
}

type identity struct {
	pid     int
	started time.Duration
}

func newMeter(g *group, spec Spec) *meter {
	m := &meter{leader: g.leader, mark: g.mark}
	if spec.RunsAs != "" {
		m.leader, m.mark = 0, spec.RunsAs
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer = time.AfterFunc(firstLook, m.lookAgain)
	return m
}

func (m *meter) lookAgain() {
	family := machine.family(m.leader, m.mark, false)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.finished {
		return
	}
	began := time.Now()
	m.look(family)
	pause := firstLook
	if !m.first.IsZero() {
		pause = min(max(pause, time.Since(m.first)/10), longestPause)
	}
	m.timer.Reset(max(pause, thrift*time.Since(began)))
}

// beforeSignal takes a last look at processes that are about to end with nobody waiting for them.
func (m *meter) beforeSignal() {
	family := machine.family(m.leader, m.mark, true)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.look(family)
}

// look needs the lock.
func (m *meter) look(family []relative) {
	live := map[int]stat{}
	var cpu time.Duration
	// With parents first, a child that is waited for meanwhile is missed, and not counted twice.
	for _, p := range family {
		if now, alive := readStat(p.pid); alive && now.started == p.started {
			live[p.pid], cpu = now, cpu+now.cpu
		}
	}
	for who, used := range m.orphans {
		if p, listed := live[who.pid]; listed && p.started == who.started {
			continue
		}
		// An orphan with no mark can drop out of the family while it lives.
		if now, alive := readStat(who.pid); alive && now.started == who.started {
			live[who.pid], cpu = now, cpu+now.cpu
		} else {
			m.departed += used
		}
	}
	if len(live) > 0 {
		m.last = time.Now()
		m.first = cmp.Or(m.first, m.last)
	}
	m.orphans = map[identity]time.Duration{}
	for _, p := range live {
		if _, hasParent := live[p.parent]; !hasParent && p.pid != m.leader {
			m.orphans[identity{p.pid, p.started}] = p.cpu
		}
	}
	m.most = Usage{max(m.most.PeakMemory, memoryOf(live)), max(m.most.CPU, cpu+m.departed)}
}

// memoryOf returns what some processes hold now, or the most that one of them has held, if that is more.
func memoryOf(live map[int]stat) uint64 {
	var sum, largest uint64
	shares := map[int]uint64{}
	for pid, p := range live {
		// Between vfork and exec, a process has its parent's memory and none of its own.
		if parent := live[p.parent]; p.forked && p.virtual == parent.virtual && p.resident == parent.resident {
			continue
		}
		if largest = max(largest, sizeIn(readProc(pid, "status"), "VmHWM")); len(live) > 1 {
			// Pss divides each page among those that share it.
			shares[pid] = sizeIn(readProc(pid, "smaps_rollup"), "Pss")
		}
	}
	for pid, share := range shares {
		// One that has let go of its pages since may be in the others' shares as well.
		if now, alive := readStat(pid); alive && now.virtual > 0 && now.forked == live[pid].forked {
			sum += share
		}
	}
	return max(sum, largest)
}

func (m *meter) finish(state *os.ProcessState) Usage {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer.Stop()
	m.finished = true
	used, brief := m.most, m.last.Sub(m.first) < enoughLooks
	if m.leader == 0 || state == nil {
		if brief {
			return Usage{}
		}
		return used
	}
	cpu := state.UserTime() + state.SystemTime() + m.departed
	for _, orphan := range m.orphans {
		cpu += orphan
	}
	used.CPU = max(used.CPU, cpu)

	// This is the peak of the largest process that was waited for, but it starts at that of the worker.
	largest := uint64(state.SysUsage().(*syscall.Rusage).Maxrss) << 10
	if overOurPeak(largest) {
		used.PeakMemory = max(used.PeakMemory, largest)
	} else if brief && used.PeakMemory < largest {
		used.PeakMemory = 0
	}
	return used
}

// ourPeak only rises, so an old figure spares most programs a read.
var ourPeak atomic.Uint64

func overOurPeak(size uint64) bool {
	// The kernel's counts lag by some pages for each CPU.
	const slack = 4 << 20
	if size <= ourPeak.Load()+slack {
		return false
	}
	ours := sizeIn(readProc(os.Getpid(), "status"), "VmHWM")
	ourPeak.Store(ours)
	return ours > 0 && size > ours+slack
}
