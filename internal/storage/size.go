package storage

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/link"
)

// ShedAt is the part of the storage limit at which history goes early.
const ShedAt = 0.6

const (
	leastQueueBytes = 12 << 20
	leaseBytes      = 1 << 20
	// A queue's files may hold some 20 MiB that is dead, so the limit affords large blocks to one queue for each limitPerLargeQueue.
	limitPerLargeQueue = 128 << 20
)

// eighths are each stream's part of its queue's bytes, in the order of queuePrefixes.
var eighths = []int64{2, 1, 2, 3}

// Usage is what one replica of everything takes.
type Usage struct {
	Bytes int64
	// Fullness is the part of its size that a queue's history or view takes, whichever is more, where streams have sizes.
	Fullness map[string]float64

	reserved int64
	queues   int
}

func (s *Store) eachStream(ctx context.Context, visit func(*jetstream.StreamInfo)) error {
	ctx, cancel := link.Patiently(ctx, s.bulk.Conn(), 2*requestTimeout)
	defer cancel()
	streams := s.bulk.ListStreams(ctx)
	for info := range streams.Info() {
		if info.Config.Metadata[ownMark] != "" {
			visit(info)
		}
	}
	return streams.Err()
}

// Usage counts the messages that are kept, and not the files that hold them.
func (s *Store) Usage(ctx context.Context) (Usage, error) {
	u := Usage{Fullness: map[string]float64{}}
	err := s.eachStream(ctx, func(info *jetstream.StreamInfo) {
		name, size := info.Config.Name, max(info.Config.MaxBytes, 0)
		u.Bytes, u.reserved = u.Bytes+int64(info.State.Bytes), u.reserved+size
		if strings.HasPrefix(name, journalPrefix) {
			u.queues++
		} else if queue := queueOf(name); size > 0 && queue != "" && (strings.HasPrefix(name, historyPrefix) || strings.HasPrefix(name, viewPrefix)) {
			u.Fullness[queue] = max(u.Fullness[queue], float64(info.State.Bytes)/float64(size))
		}
	})
	return u, err
}

// Limit is how many bytes the queue may take: the store's limit, unless its journal has a size.
func (q *Queue) Limit() int64 {
	if size := q.Journal.log.stream.handle.CachedInfo().Config.MaxBytes; size > 0 {
		return min(size/eighths[len(eighths)-1]*8, q.store().Limit())
	}
	return q.store().Limit()
}

// ViewSize is how many bytes the view may take, or 0 if its stream has no size.
func (q *Queue) ViewSize() int64 { return max(q.View.stream.handle.CachedInfo().Config.MaxBytes, 0) }

// shape sizes the streams of a new queue. A size is never changed afterwards: NATS
// drops messages to fit a lower one, which an admin that was paused could send.
func (s *Store) shape(ctx context.Context, configs []jetstream.StreamConfig) error {
	if s.account.MaxBytesRequired {
		u, err := s.Usage(ctx)
		// The first queue gets a quarter, and the later ones ever less.
		share := max((s.Limit()-u.reserved)/int64(u.queues+4), leastQueueBytes)
		for i := range configs {
			configs[i].MaxBytes, configs[i].Discard = s.capped(share/8*eighths[i]), jetstream.DiscardNew
		}
		return err
	}
	if !s.options.Embedded || s.options.InMemory {
		return nil
	}
	queues, err := s.Journals(ctx)
	for i := range configs {
		if int64(len(queues)) >= s.Limit()/limitPerLargeQueue {
			useSmallBlocks(&configs[i])
		}
	}
	return err
}

// capped keeps a stream's size within what the account allows one.
func (s *Store) capped(size int64) int64 {
	most := s.account.StoreMaxStreamBytes
	if s.options.InMemory {
		most = s.account.MemoryMaxStreamBytes
	}
	if most > 0 {
		return min(size, most)
	}
	return size
}

// useSmallBlocks has the embedded server keep a stream in files of 32 KB and not 4 or
// 8 MiB, since it never frees the dead bytes in the last one. It has no setting for that,
// but goes by the largest record times the most messages. These two limit nothing, and
// their product is 2^64, which it takes for 0. A test holds the server to this.
func useSmallBlocks(config *jetstream.StreamConfig) {
	const recordOverhead, wildcardSubject = 34, 256
	subject := len(config.Subjects[0])
	if strings.ContainsAny(config.Subjects[0], "*>") {
		subject = wildcardSubject
	}
	config.MaxMsgSize, config.MaxMsgs = int32(1<<21-recordOverhead-subject), 1<<43
}

// FitBlocks gives small blocks to the queues that the limit does not afford large ones, as
// after it was lowered. It reports whether it changed any: a server heeds that at its next start.
func (s *Store) FitBlocks(ctx context.Context) (changed bool, err error) {
	large := map[string][]jetstream.StreamConfig{}
	written := map[string]uint64{}
	err = s.eachStream(ctx, func(info *jetstream.StreamInfo) {
		if queue := queueOf(info.Config.Name); queue != "" && info.Config.MaxMsgs <= 0 {
			large[queue], written[queue] = append(large[queue], info.Config), written[queue]+info.State.LastSeq
		}
	})
	// The busiest keep theirs.
	queues := slices.SortedFunc(maps.Keys(large), func(a, b string) int {
		return cmp.Or(cmp.Compare(written[b], written[a]), cmp.Compare(a, b))
	})
	for _, queue := range queues[min(int64(len(queues)), s.Limit()/limitPerLargeQueue):] {
		for _, config := range large[queue] {
			useSmallBlocks(&config)
			tryCtx, cancel := context.WithTimeout(ctx, requestTimeout)
			_, updateErr := s.js.UpdateStream(tryCtx, config)
			cancel()
			changed, err = changed || updateErr == nil, errors.Join(err, updateErr)
		}
	}
	return changed, err
}
