package owner

import (
	"sync"

	"github.com/muster/muster/internal/wake"
)

// laneLength is beyond what the gates let in. Only requests that have timed out can fill a lane.
const laneLength = 4 * maxCalls

// lanes has each caller's requests in order, and gives the callers turns. So one request does not wait for all of another caller's.
type lanes struct {
	// ready is poked while there are any.
	ready chan struct{}

	mu       sync.Mutex
	byCaller map[string][]input
	turns    []string
	length   int
}

func newLanes() *lanes { return &lanes{ready: make(chan struct{}, 1), byCaller: map[string][]input{}} }

func (l *lanes) push(caller string, in input) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	lane := l.byCaller[caller]
	if len(lane) == laneLength {
		return false
	}
	if len(lane) == 0 {
		l.turns = append(l.turns, caller)
	}
	l.byCaller[caller], l.length = append(lane, in), l.length+1
	wake.Poke(l.ready)
	return true
}

func (l *lanes) len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.length
}

// pop needs there to be one.
func (l *lanes) pop() input {
	l.mu.Lock()
	defer l.mu.Unlock()
	caller := l.turns[0]
	lane := l.byCaller[caller]
	in := lane[0]
	if lane[0], l.turns, l.length = (input{}), l.turns[1:], l.length-1; len(lane) == 1 {
		delete(l.byCaller, caller)
	} else {
		l.byCaller[caller], l.turns = lane[1:], append(l.turns, caller)
	}
	return in
}
