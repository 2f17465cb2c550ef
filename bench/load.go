package main

import (
	"crypto/rand"
	"encoding/base64"
	"sync"
	"sync/atomic"
	"time"
)

// These match `muster bench`.
const (
	manySlots, fewSlots = 2000, 100
	smallPayload        = 100
	batchSize           = 1000
	submitters          = 64
	probes              = 500
	probeGap            = 5 * time.Millisecond
	poll                = 10 * time.Millisecond
)

// A load is some jobs, and the worker that runs them.
type load struct {
	jobs, payloadSize, slots int
	jobTime                  time.Duration
}

// batchSize keeps a batch of large payloads to a few megabytes.
func (l load) batchSize() int { return min(batchSize, 4<<20/l.payloadSize) }

// A payload is what every handler decodes.
type payload struct {
	N    int    `json:"n"`
	Text string `json:"text"`
}

var noise = sync.OnceValue(func() string {
	random := make([]byte, 24<<20)
	_, _ = rand.Read(random) // It never fails.
	return base64.StdEncoding.EncodeToString(random)
})

var noiseUsed atomic.Int64

// payload is of the load's size as JSON. Its text is random, so no store can compress it.
func (l load) payload() payload {
	size := l.payloadSize - len(`{"n":1000000,"text":""}`)
	from := int(noiseUsed.Add(int64(size))) % (len(noise()) - size)
	return payload{1_000_000, noise()[from : from+size]}
}
