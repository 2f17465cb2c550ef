package bench

import (
	"crypto/rand"
	"encoding/base64"
	"sync/atomic"
)

// A payload is what the handlers decode. It leaves out its text to be as small as asked.
type payload struct {
	Text string `json:"t,omitempty"`
}

// noise is random text, so that nothing on the way can compress the payloads.
type noise struct {
	text string
	used atomic.Int64
}

func newNoise() *noise {
	random := make([]byte, 12<<20)
	_, _ = rand.Read(random) // It never fails.
	return &noise{text: base64.StdEncoding.EncodeToString(random)}
}

// payload is of at most a size as JSON.
func (n *noise) payload(size int) payload {
	size = max(size-len(`{"t":""}`), 0)
	from := int(n.used.Add(int64(size)) % int64(len(n.text)-size))
	return payload{n.text[from : from+size]}
}
