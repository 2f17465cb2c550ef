package process

import (
	"cmp"
	"sync"
	"time"
)

// Live is a program that is running. It is for one that does many jobs, and may outlast a job that is stopped.
type Live struct {
	running *running

	mu sync.Mutex
	// asked is when it was sent a TERM that it has not answered yet.
	asked       time.Time
	stopTimeout time.Duration
}

// SetStopTimeout replaces that of the Spec.
func (l *Live) SetStopTimeout(timeout time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stopTimeout = timeout
}

// Ask sends TERM, and reports whether it has. It does so only if the program is one process, since
// others could not answer. Until it has answered, a stop counts from this TERM, and sends no second one.
func (l *Live) Ask() bool {
	if !l.Alone() {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.asked = time.Now()
	l.running.group.terminate()
	return true
}

// Answered notes that the program has acted on the TERM, and goes on.
func (l *Live) Answered() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.asked, l.stopTimeout = time.Time{}, 0
}

func (l *Live) stopping(usual time.Duration) (timeout time.Duration, asked time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return cmp.Or(l.stopTimeout, usual), l.asked
}

// Alone reports whether the program is known to be just one process.
func (l *Live) Alone() bool { return l.running.spec.RunsAs == "" && l.running.group.size() == 1 }

// Memory is how many bytes its processes have resident, or 0 if that is not known.
func (l *Live) Memory() uint64 { return l.running.group.resident(l.running.spec.RunsAs) }

// SignaledWithWorker reports whether it has had the signal that is stopping its worker.
func (l *Live) SignaledWithWorker() bool {
	signaled, _ := signaledWithWorker(l.running.notice, l.running.began)
	return signaled
}
