package api

import (
	"crypto/rand"
	"strconv"
	"strings"
	"sync/atomic"
)

// Ids count up behind a random prefix. NATS indexes each tracked job's key, and keys that are dense take a third of the
// memory of random ones. Each also has a random end, so that no caller can tell the next from the last, and take it.
var (
	idPrefix = strings.ToLower(rand.Text()[:10])
	lastID   atomic.Uint64
)

// NewID returns an id for a job, a run or a pipeline.
func NewID() string {
	// The offset keeps the first 16 billion ids of one length.
	const offset, digits = 1 << 25, "0123456789abcdefghijklmnopqrstuv"
	var id [32]byte
	var end [8]byte
	rand.Read(end[:])
	// The last digit of the count has 16 values, and 7 bytes follow it. Both just fit a size that NATS allocates.
	count := lastID.Add(1)
	end[0] = byte(count % 16)
	for i, b := range end {
		end[i] = digits[b%32]
	}
	return string(append(strconv.AppendUint(append(id[:0], idPrefix...), offset+count/16, 32), end[:]...))
}

// RunToken cuts an id to the length of a tick's time, so that it can stand for that in the id of a schedule's job.
func RunToken(id string) string { return id[max(len(id)-len("2027-01-01T00:00:00Z"), 0):] }
