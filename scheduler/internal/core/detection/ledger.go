package detection

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/step"
)

const (
	// maxRemembered bounds each of a ledger's sets of keys.
	maxRemembered = 2_000_000
	// keysPerJob is how many keys cost as much to write as one job.
	keysPerJob = 16
)

// A ledger is the dedupe keys that a type remembers, of jobs that may be long gone.
// It is stored as additions, since it can be large.
type ledger struct {
	// taken has the keys that the present series of runs has made jobs of.
	taken      map[uint64]struct{}
	takenOrder []uint64
	// cooling has the keys under dedupe_cooldown, and coolingOrder the same, oldest first. cooled counts those that have left it.
	cooling      map[uint64]cooldown
	coolingOrder []coolingKey
	cooled       int
	news         *pb.Ledger
}

type cooldown struct {
	since int64
	// undone is set if the job did not complete.
	undone bool
}

type coolingKey struct {
	key   uint64
	since int64
}

func hashKey(key string) uint64 {
	sum := sha256.Sum256([]byte(key))
	return binary.BigEndian.Uint64(sum[:])
}

func (t *Type) news() *pb.Ledger {
	if t.ledger.news == nil {
		t.ledger.news = &pb.Ledger{Type: t.Name}
		t.queue.changedTypes.Add(t)
	}
	return t.ledger.news
}

// Apply takes stored additions. A sweep repeats some that are known.
func (t *Type) Apply(news *pb.Ledger) {
	l := &t.ledger
	if news.ResetAll {
		l.cooling, l.coolingOrder = nil, nil
	}
	if news.ResetAll || news.ResetTaken {
		l.taken, l.takenOrder = nil, nil
	}
	for _, key := range news.Taken {
		l.take(key)
	}
	for i, key := range news.Cooling {
		if _, undone := slices.BinarySearch(news.Undone, uint32(i)); news.CoolingSince[i] > l.cooling[key].since {
			l.cool(key, cooldown{news.CoolingSince[i], undone})
		}
	}
}

// Applied follows the last Apply.
func (t *Type) Applied() {
	slices.SortStableFunc(t.ledger.coolingOrder, func(a, b coolingKey) int { return cmp.Compare(a.since, b.since) })
}

func (l *ledger) take(key uint64) {
	if l.taken == nil {
		l.taken = map[uint64]struct{}{}
	}
	if _, known := l.taken[key]; !known {
		l.taken[key], l.takenOrder = struct{}{}, append(l.takenOrder, key)
	}
}

func (t *Type) take(key uint64) {
	if len(t.ledger.taken) >= maxRemembered {
		t.forgetTaken()
	}
	t.ledger.take(key)
	t.news().Taken = append(t.news().Taken, key)
}

func (t *Type) forgetTaken() {
	if len(t.ledger.taken) > 0 {
		t.ledger.taken, t.ledger.takenOrder = nil, nil
		t.news().ResetTaken, t.news().Taken = true, nil
	}
}

func (l *ledger) cool(key uint64, c cooldown) {
	if l.cooling == nil {
		l.cooling = map[uint64]cooldown{}
	}
	l.cooling[key], l.coolingOrder = c, append(l.coolingOrder, coolingKey{key, c.since})
}

func (t *Type) noteCooling(key uint64, c cooldown) {
	news := t.news()
	if c.undone {
		news.Undone = append(news.Undone, uint32(len(news.Cooling)))
	}
	news.Cooling, news.CoolingSince = append(news.Cooling, key), append(news.CoolingSince, c.since)
}

// Cool starts the dedupe_cooldown of a job that has run, and ended.
func (t *Type) Cool(dedupeKey string, completed bool) {
	l, now := &t.ledger, t.queue.step.Now
	// Each new key takes a few old ones away, so that no one job has to take them all.
	for range keysPerJob {
		if len(l.coolingOrder) == 0 || len(l.coolingOrder) < maxRemembered && l.coolingOrder[0].since+int64(t.policy.DedupeCooldown) > now {
			break
		}
		if oldest := l.coolingOrder[0]; l.cooling[oldest.key].since == oldest.since {
			delete(l.cooling, oldest.key)
		}
		l.coolingOrder, l.cooled = l.coolingOrder[1:], l.cooled+1
	}
	if t.policy.DedupeCooldown > 0 {
		key, c := hashKey(dedupeKey), cooldown{now, !completed}
		l.cool(key, c)
		t.noteCooling(key, c)
	}
}

func (t *Type) coolingDown(key uint64) (cooldown, bool) {
	c, found := t.ledger.cooling[key]
	return c, found && c.since+int64(t.policy.DedupeCooldown) > t.queue.step.Now
}

// sweepLedger adds, and resets nothing, so that the ledger is whole wherever the journal ends.
func (t *Type) sweepLedger(bytes *int64) step.Work {
	l := &t.ledger
	taken, cooling := len(l.takenOrder), l.cooled+len(l.coolingOrder)
	return func(budget *int) bool {
		most := *budget * keysPerJob
		left := most
		for taken = min(taken, len(l.takenOrder)); taken > 0 && left > 0; taken, left = taken-1, left-1 {
			t.news().Taken = append(t.news().Taken, l.takenOrder[taken-1])
		}
		for ; cooling > l.cooled && left > 0; cooling, left = cooling-1, left-2 {
			key := l.coolingOrder[cooling-1-l.cooled].key
			if c, cools := t.coolingDown(key); cools {
				t.noteCooling(key, c)
			}
		}
		*budget, *bytes = left/keysPerJob, *bytes+int64(8*(most-left))
		return left > 0
	}
}
