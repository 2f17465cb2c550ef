package link

import (
	"os"
	"strings"

	"github.com/nats-io/nuid"

	"github.com/muster/muster/subjects"
)

// longestHostName leaves room for a suffix.
const longestHostName = 32

// HostNameOr returns the host's name as one token of a subject, or fallback if it cannot be one.
func HostNameOr(fallback string) string {
	host, _ := os.Hostname() // With none, the fallback serves.
	host, _, _ = strings.Cut(host, ".")
	if host = host[:min(len(host), longestHostName)]; subjects.CheckName("host", host) != nil {
		return fallback
	}
	return host
}

// NewWorkerID returns the host's name with a random ending.
func NewWorkerID() string { return HostNameOr("worker") + "-" + strings.ToLower(nuid.New().Next()[:6]) }
