package core

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

// maxRemembered bounds each of a ledger's sets of keys.
const maxRemembered = 2_000_000

// A ledger is what a type remembers of jobs that may be long gone. It is stored
// as additions, since it can be large.
type ledger struct {
	// taken has the dedupe keys that the present series of runs has made jobs of.
	taken map[uint64]struct{}
	// starts are those within the rate limit's window, oldest first.
	starts []int64
	// cooling has when each key's last job ended, and coolingOrder the same, oldest first.
	cooling      map[uint64]int64
	coolingOrder []cooled
	news         *pb.Ledger
}

type cooled struct {
	key   uint64
	since int64
}

func hashKey(key string) uint64 {
	sum := sha256.Sum256([]byte(key))
	return binary.BigEndian.Uint64(sum[:])
}

func (c *Core) ledgerNews(kind *jobType) *pb.Ledger {
	if kind.ledger.news == nil {
		kind.ledger.news = &pb.Ledger{Type: kind.name}
		c.saveType(kind, ledgerRecord)
	}
	return kind.ledger.news
}

func (l *ledger) apply(news *pb.Ledger) {
	if news.ResetAll {
		l.starts, l.coolingOrder = nil, nil
		clear(l.cooling)
	}
	if news.ResetAll || news.ResetTaken {
		clear(l.taken)
	}
	for _, key := range news.Taken {
		l.taken[key] = struct{}{}
	}
	l.starts = append(l.starts, news.StartedAt...)
	for i, key := range news.Cooling {
		l.cool(key, news.CoolingSince[i])
	}
}

func (l *ledger) whole(typeName string) *pb.Ledger {
	all := &pb.Ledger{Type: typeName, ResetAll: true, Taken: slices.Sorted(maps.Keys(l.taken)), StartedAt: slices.Clone(l.starts)}
	for _, item := range l.coolingOrder {
		all.Cooling, all.CoolingSince = append(all.Cooling, item.key), append(all.CoolingSince, item.since)
	}
	return all
}

func (c *Core) take(kind *jobType, key uint64) {
	if len(kind.ledger.taken) >= maxRemembered {
		c.forgetTaken(kind)
	}
	kind.ledger.taken[key] = struct{}{}
	news := c.ledgerNews(kind)
	news.Taken = append(news.Taken, key)
}

func (c *Core) forgetTaken(kind *jobType) {
	if len(kind.ledger.taken) > 0 {
		kind.ledger.taken = map[uint64]struct{}{}
		news := c.ledgerNews(kind)
		news.ResetTaken, news.Taken = true, nil
	}
}

// rateLimited also asks for a step when the limit will lift.
func (c *Core) rateLimited(kind *jobType) bool {
	opensAt := c.rateOpensAt(kind)
	if opensAt > c.now {
		c.wakeBy(opensAt)
	}
	return opensAt > c.now
}

func (c *Core) rateOpensAt(kind *jobType) int64 {
	limit, l := kind.policy.RateLimit, &kind.ledger
	for len(l.starts) > 0 && l.starts[0]+int64(limit.Per) <= c.now {
		l.starts = l.starts[1:]
	}
	if limit.Count == 0 || len(l.starts) < int(limit.Count) {
		return 0
	}
	return l.starts[len(l.starts)-int(limit.Count)] + int64(limit.Per)
}

func (c *Core) countStart(kind *jobType) {
	if kind.policy.RateLimit.Count > 0 {
		kind.ledger.starts = append(kind.ledger.starts, c.now)
		news := c.ledgerNews(kind)
		news.StartedAt = append(news.StartedAt, c.now)
	}
}

// uncountStart is not stored, so a new owner errs on the side of the limit.
func (c *Core) uncountStart(kind *jobType, at int64) {
	if i, found := slices.BinarySearch(kind.ledger.starts, at); found {
		kind.ledger.starts = slices.Delete(kind.ledger.starts, i, i+1)
	}
}

func (l *ledger) cool(key uint64, since int64) {
	l.cooling[key] = since
	l.coolingOrder = append(l.coolingOrder, cooled{key, since})
}

func (c *Core) startCooldown(kind *jobType, dedupeKey string) {
	l := &kind.ledger
	for len(l.coolingOrder) >= maxRemembered || len(l.coolingOrder) > 0 && l.coolingOrder[0].since+int64(kind.policy.DedupeCooldown) <= c.now {
		if oldest := l.coolingOrder[0]; l.cooling[oldest.key] == oldest.since {
			delete(l.cooling, oldest.key)
		}
		l.coolingOrder = l.coolingOrder[1:]
	}
	if kind.policy.DedupeCooldown > 0 {
		key := hashKey(dedupeKey)
		l.cool(key, c.now)
		news := c.ledgerNews(kind)
		news.Cooling, news.CoolingSince = append(news.Cooling, key), append(news.CoolingSince, c.now)
	}
}

func (c *Core) coolingDown(kind *jobType, key uint64) bool {
	since, found := kind.ledger.cooling[key]
	return found && since+int64(kind.policy.DedupeCooldown) > c.now
}
