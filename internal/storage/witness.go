package storage

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/kv/buckets"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// A journal that has lost its end looks whole. So a witness notes each sequence that
// this admin has written, before anyone is told of it. Its file is not synced: it
// outlasts the process, and after a power cut it is behind, which does no harm.
type witness struct {
	sequence atomic.Uint64
	// path is "" for one that is only in memory.
	path string

	mu   sync.Mutex
	file *os.File
}

type witnesses struct {
	mu sync.Mutex
	of map[string]*witness
}

func (s *Store) witnessOf(queue string) *witness {
	if s.options.InMemory {
		// Memory promises nothing past the server's exit.
		return &witness{}
	}
	s.witnesses.mu.Lock()
	defer s.witnesses.mu.Unlock()
	w := s.witnesses.of[queue]
	if w == nil {
		if w = (&witness{}); s.options.WitnessDir != "" {
			// Two names may differ only in case, which some file systems do not tell apart.
			w.path = filepath.Join(s.options.WitnessDir, queue+"."+strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(queue))), 16))
			data, _ := os.ReadFile(w.path) // With none, the other witnesses remain.
			w.sequence.Store(decodeWitness(data))
		}
		s.witnesses.of[queue] = w
	}
	return w
}

// ForgetQueue drops the witness of one that has been removed.
func (s *Store) ForgetQueue(queue string) {
	w := s.witnessOf(queue)
	w.mu.Lock()
	defer w.mu.Unlock()
	// What stays does no harm, since the tombstone outweighs it.
	if w.sequence.Store(0); w.file != nil {
		_, w.file = w.file.Close(), nil
	}
	_ = os.Remove(w.path)
}

// witnessed lists the queues that have a witness on disk.
func (s *Store) witnessed() (queues []string) {
	entries, _ := os.ReadDir(s.options.WitnessDir) // With no folder, there are none.
	for _, entry := range entries {
		if queue, _, _ := strings.Cut(entry.Name(), "."); subjects.CheckName("queue", queue) == nil && s.witnessOf(queue).sequence.Load() > 0 {
			queues = append(queues, queue)
		}
	}
	return queues
}

func encodeWitness(sequence uint64) []byte {
	data := binary.LittleEndian.AppendUint64(make([]byte, 0, 12), sequence)
	return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// decodeWitness returns 0 for a file that is damaged itself.
func decodeWitness(data []byte) uint64 {
	if len(data) != 12 || binary.LittleEndian.Uint32(data[8:]) != crc32.ChecksumIEEE(data[:8]) {
		return 0
	}
	return binary.LittleEndian.Uint64(data)
}

// note never fails a commit, which is stored by now.
func (w *witness) note(sequence uint64) {
	if w.sequence.Store(sequence); w.path == "" {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.file == nil && os.MkdirAll(filepath.Dir(w.path), 0o700) == nil {
		w.file, _ = os.OpenFile(w.path, os.O_WRONLY|os.O_CREATE, 0o600)
	}
	if w.file != nil {
		_, _ = w.file.WriteAt(encodeWitness(sequence), 0)
	}
}

// Close lets go of the store's files. Its connections are the caller's.
func (s *Store) Close() (err error) {
	s.witnesses.mu.Lock()
	defer s.witnesses.mu.Unlock()
	for _, w := range s.witnesses.of {
		w.mu.Lock()
		if w.file != nil {
			err, w.file = errors.Join(err, w.file.Close()), nil
		}
		w.mu.Unlock()
	}
	return err
}

// reached returns the highest sequence that the journal is known to have had.
func (q *Queue) reached(ctx context.Context) (uint64, error) {
	claim, owner := &pb.Claim{}, viewOwner{}
	_, claimErr := q.History.readLast(ctx, q.History.claimSubject(), claim)
	_, ownerErr := readKey(ctx, q.View, buckets.OwnerKey, &owner)
	told, _, err := q.store().Leases.reached(ctx, q.name)
	return max(q.Journal.witness.sequence.Load(), claim.Epoch, owner.Epoch, told), cmp.Or(claimErr, ownerErr, err)
}

func (l *Leases) reached(ctx context.Context, queue string) (sequence, revision uint64, err error) {
	msg, err := l.stream.lastOn(ctx, buckets.Subject(buckets.Leases, buckets.Reached.Key(queue)))
	if msg == nil {
		return 0, 0, err
	}
	sequence, _ = strconv.ParseUint(string(msg.Data), 10, 64) // What cannot be read proves nothing.
	return sequence, msg.Sequence, nil
}

// tellReached tells every reader how far a journal had come: at its first claim, and when it was seen to fall short.
func (l *Leases) tellReached(ctx context.Context, queue string, sequence uint64) error {
	told, revision, err := l.reached(ctx, queue)
	if err == nil && told < sequence {
		_, err = l.write(ctx, buckets.Reached.Key(queue), nats.Header{}, strconv.AppendUint(nil, sequence, 10), revision)
	}
	return err
}

// markBegun leaves word that a queue has had a journal, which outlasts the loss of all its streams.
func (l *Leases) markBegun(ctx context.Context, queue string, origin uint64) error {
	return l.tellReached(ctx, queue, origin+1)
}
