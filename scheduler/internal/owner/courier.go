package owner

import (
	"context"
	"errors"
	"sync"

	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/subjects"
)

// A courier sends the requests whose payloads must be read first, so that neither the loop nor a commit waits for that.
// It starts to read while their step is being stored.
type courier struct {
	owner *Owner
	work  chan struct{}

	mu      sync.Mutex
	parcels []parcel
	// waiting counts the parcels of each worker. Its later requests for jobs must not pass them.
	waiting map[subjects.Worker]int
}

type parcel struct {
	core.Message
	// stored is closed once its step is.
	stored <-chan struct{}
}

func newCourier(o *Owner) *courier {
	return &courier{owner: o, work: make(chan struct{}, 1), waiting: map[subjects.Worker]int{}}
}

// take leaves in a step the messages that need no courier.
func (c *courier) take(s *step) {
	c.mu.Lock()
	defer c.mu.Unlock()
	left := s.Messages[:0]
	for _, m := range s.Messages {
		if m.Stored == nil && (m.Verb != subjects.Execute || c.waiting[m.Worker] == 0) {
			left = append(left, m)
			continue
		}
		if s.stored == nil {
			s.stored = make(chan struct{})
			wake.Poke(c.work)
		}
		c.parcels, c.waiting[m.Worker] = append(c.parcels, parcel{m, s.stored}), c.waiting[m.Worker]+1
	}
	s.Messages = left
}

func (c *courier) run(ctx context.Context) error {
	for {
		select {
		case <-c.work:
		case <-ctx.Done():
			return nil
		}
		c.mu.Lock()
		parcels := c.parcels
		c.parcels = nil
		c.mu.Unlock()
		for i := range parcels {
			if !c.deliver(ctx, parcels[i]) {
				return nil
			}
			parcels[i] = parcel{}
		}
	}
}

func (c *courier) deliver(ctx context.Context, p parcel) bool {
	worthSending := c.fill(ctx, p.Message)
	select {
	case <-p.stored:
	case <-ctx.Done():
		return false
	}
	if worthSending {
		c.owner.send(p.Message)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiting[p.Worker]--; c.waiting[p.Worker] == 0 {
		delete(c.waiting, p.Worker)
	}
	return true
}

// fill takes out of a request the jobs whose payloads cannot be read, and tells the core of them.
func (c *courier) fill(ctx context.Context, m core.Message) (worthSending bool) {
	cache := &c.owner.payloads.cache
	if hint, isHint := m.Body.(*pb.Prewarm); isHint {
		var err error
		hint.Payload, err = cache.payload(ctx, m.Stored[0])
		return err == nil
	}
	request, _ := m.Body.(*pb.Execute)
	all := request.Assignments
	request.Assignments = make([]*pb.Assignment, 0, len(all))
	for i, a := range all {
		var err error
		if i < len(m.Stored) && m.Stored[i] != nil {
			a.Payload, err = cache.payload(ctx, m.Stored[i])
		}
		if err == nil {
			request.Assignments = append(request.Assignments, a)
		} else if ctx.Err() == nil {
			c.owner.inbox.put(ctx, input{apply: func(state *core.Core) {
				state.PayloadUnread(m.Worker, a.Token, err, errors.Is(err, storage.ErrPayloadLost))
			}})
		}
	}
	return len(request.Assignments) > 0 || len(all) == 0
}
