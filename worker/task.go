package worker

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/redact"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

// rememberedDrops is how many cancels are kept for work that has not arrived.
const rememberedDrops = 10_000

// A task is an attempt or a detection that the worker holds. Heartbeats list it
// until its end has been acknowledged. What changes is under the session's lock.
type task struct {
	session *session
	kind    *served
	token   uint64
	ctx     context.Context //nolint:containedctx // It is made under the lock, so that no cancel is missed, and used after.
	stop    context.CancelCauseFunc

	phase    pb.Phase
	progress *pb.Progress
	// queued is set while the task is in the session's unreported.
	queued bool

	// assignment and shipment are nil for a detection.
	assignment *pb.Assignment
	shipment   *shipment
	job        string
	attempt    uint32
	// stopTimeout is 0 for a detection.
	stopTimeout time.Duration
	// began is when it took a slot, or began to wait for one, and quick is set if it should end in a moment.
	began time.Time
	quick bool
	// ahead is set for one that was held ahead, unless it has started.
	ahead bool
	// onTrial is set for a job that came while its type rested.
	onTrial bool
	// rank is set for a member of a gang.
	rank     *uint32
	gpus     []string
	request  *pb.Resources
	endpoint string
	log      *jobLog
	// mask is set before users' code runs.
	mask redact.Mask
	// parents is too, for a job that needs others.
	parents *parents
	spawned atomic.Pointer[spawned]
	usage   atomic.Pointer[pb.Usage]
}

// tombstones are the latest tokens that were dropped, since a cancel can overtake its job.
type tombstones struct {
	set   map[uint64]struct{}
	order []uint64
}

func (t *tombstones) add(token uint64) {
	if t.set == nil {
		t.set = map[uint64]struct{}{}
	}
	if t.has(token) {
		return
	}
	t.set[token], t.order = struct{}{}, append(t.order, token)
	if len(t.order) > rememberedDrops {
		delete(t.set, t.order[0])
		t.order = t.order[1:]
	}
}

func (t *tombstones) has(token uint64) bool {
	_, found := t.set[token]
	return found
}

func (s *session) cancel(_ *served, request *pb.Cancel, _ *nats.Msg) {
	if s.heeds(request.Epoch) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.drop(request.Tokens, request.Reason)
	}
}

// drop needs the lock.
func (s *session) drop(tokens []uint64, reason string) {
	for _, token := range tokens {
		s.dropped.add(token)
		switch t := s.held[token]; {
		case t == nil:
		case t.phase == pb.Phase_PHASE_AHEAD:
			s.finish(t, &pb.Completion{Outcome: pb.Outcome_OUTCOME_HANDED_BACK})
		case t.stop != nil:
			t.stop(fmt.Errorf("%w: %s", ErrCanceled, reason))
		}
	}
}

// release needs the lock.
func (s *session) release(token uint64) {
	delete(s.held, token)
	wake.Poke(s.released)
}
