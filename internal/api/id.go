package api

import (
	"crypto/rand"
	"strconv"
	"strings"
	"sync/atomic"
)

// Ids count up behind a random prefix of 75 bits. NATS indexes each tracked job's
// key, and keys that are dense take a third of the memory of random ones.
var (
	idPrefix = strings.ToLower(rand.Text()[:15])
	lastID   atomic.Uint64
)

// NewID returns an id for a job, a run or a pipeline.
func NewID() string {
	// The offset keeps the first four billion ids of one length.
	const offset = 1 << 28
	var id [32]byte
	return string(strconv.AppendUint(append(id[:0], idPrefix...), offset+lastID.Add(1), 16))
}
