// Package hostname makes names for processes out of their machine's.
package hostname

import (
	"os"
	"strings"

	"github.com/nats-io/nuid"

	"github.com/muster/muster/subjects"
)

// longest leaves room for a suffix.
const longest = 32

// Or returns the host's name as one token of a subject, or fallback if it cannot be one.
func Or(fallback string) string {
	host, _ := os.Hostname() // With none, the fallback serves.
	host, _, _ = strings.Cut(host, ".")
	if host = host[:min(len(host), longest)]; subjects.CheckName("host", host) != nil {
		return fallback
	}
	return host
}

// NewWorkerID returns the host's name with a random ending.
func NewWorkerID() string { return Or("worker") + "-" + strings.ToLower(nuid.New().Next()[:6]) }
