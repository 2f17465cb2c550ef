package owner

import "sync"

// A submitOrder keeps each caller's submits in the order of their arrival, though some wait for their payloads to be stored.
type submitOrder struct {
	mu sync.Mutex
	// waiting has a caller's submits from the first that is not ready.
	waiting map[string][]*submitTurn
}

// A submitTurn is ready once it has queue, which must not block.
type submitTurn struct{ queue func() }

// holds reports whether a caller's next submit must take a turn.
func (s *submitOrder) holds(caller string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.waiting[caller]) > 0
}

// take returns a function that runs its argument after those of the caller's earlier turns.
func (s *submitOrder) take(caller string) (ready func(queue func())) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting == nil {
		s.waiting = map[string][]*submitTurn{}
	}
	turn := &submitTurn{}
	s.waiting[caller] = append(s.waiting[caller], turn)
	return func(queue func()) {
		s.mu.Lock()
		defer s.mu.Unlock()
		turns := s.waiting[caller]
		for turn.queue = queue; len(turns) > 0 && turns[0].queue != nil; turns[0], turns = nil, turns[1:] {
			turns[0].queue()
		}
		if s.waiting[caller] = turns; len(turns) == 0 {
			delete(s.waiting, caller)
		}
	}
}
