package link

import (
	"cmp"
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/subjects"
)

// identify adds a token to the options, unless they have credentials, and returns the caller's name too.
func identify(servers string, target Target, options []nats.Option) (_ []nats.Option, caller string) {
	var given nats.Options
	for _, option := range options {
		_ = option(&given) // Connecting reports it.
	}
	if given.Token == "" && given.TokenHandler == nil && given.User == "" && given.UserJWT == nil && given.Nkey == "" {
		given.Token = strings.TrimSpace(cmp.Or(target.Token, os.Getenv("MUSTER_TOKEN")))
		options = append(slices.Clip(options), nats.Token(given.Token))
	}
	if given.InProcessServer != nil {
		servers = ""
	}
	return options, cmp.Or(target.Caller, access.NameIn(servers), access.NameIn(given.Token), subjects.Anonymous)
}

func refused(server string) error {
	return api.Errorf(api.ErrForbidden, "the server at %s refused the connection: it needs a token that it knows, in $MUSTER_TOKEN or --token", server)
}

// mostDenials bounds memory. One that is forgotten is learnt again.
const mostDenials = 1000

var deniedPublish = regexp.MustCompile(`(?i)permissions violation for publish to "([^"]+)"`)

// denials are the subjects that NATS has refused. It says so apart from any request, which would only time out.
type denials struct {
	mu       sync.Mutex
	subjects map[string]bool
}

// note reports whether an error is a denial.
func (d *denials) note(err error) bool {
	found := deniedPublish.FindStringSubmatch(err.Error())
	if found == nil {
		return false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.subjects == nil || len(d.subjects) == mostDenials {
		d.subjects = map[string]bool{}
	}
	d.subjects[found[1]] = true
	return true
}

func (d *denials) clear() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.subjects = nil
}

// denial returns the error for a request that NATS is known to refuse.
func (l *Link) denial(subject string) error {
	l.denials.mu.Lock()
	denied := l.denials.subjects[subject]
	l.denials.mu.Unlock()
	if denied {
		return api.Errorf(api.ErrForbidden, "the credentials of %s do not allow this in the queue %s: it takes another role, or they are bound to another queue, which --queue names (refused: %s)", l.Caller, l.Queue, subject)
	}
	return l.lockedOut()
}

// StreamDenial returns an error if NATS has refused a request to JetStream about a stream.
func (l *Link) StreamDenial(stream string) error {
	l.denials.mu.Lock()
	defer l.denials.mu.Unlock()
	for subject := range l.denials.subjects {
		if slices.Contains(strings.Split(subject, "."), stream) {
			return api.Errorf(api.ErrForbidden, "the credentials of %s do not allow reading %s: use an operator's token (refused: %s)", l.Caller, stream, subject)
		}
	}
	return l.lockedOut()
}

// lockedOut returns an error if the server no longer takes the link's token.
func (l *Link) lockedOut() error {
	if !l.Conn.IsConnected() && errors.Is(l.Conn.LastError(), nats.ErrAuthorization) {
		return refused(l.server)
	}
	return nil
}
