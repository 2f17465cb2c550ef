package access

import (
	"crypto/subtle"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/subjects"
)

// RereadEvery bounds how long a revoked token goes on working.
const RereadEvery = 500 * time.Millisecond

// A Keyring follows a file of tokens as it changes. A nil one stands for no auth, and allows all.
type Keyring struct {
	path string
	log  *slog.Logger

	mu      sync.Mutex
	entries map[string]entry
	// read is the file as it was at the last look, if it was there.
	read     fs.FileInfo
	lookedAt time.Time
	// failed is set while the file cannot be used. The cause may pass with no change to the file.
	failed bool
}

// Open fails if the file cannot be used now. If that happens later, the tokens stay as they were.
func Open(path string, log *slog.Logger) (*Keyring, error) {
	k := &Keyring{path: path, log: log}
	k.read, _ = os.Stat(path) // Loading says what is wrong.
	return k, api.Invalid(k.load())
}

func (k *Keyring) load() error {
	f, err := readFile(k.path)
	if err != nil {
		return err
	}
	if f.blank {
		return fmt.Errorf("%s is empty: add a token with `muster token create NAME --role operator --auth FILE`", k.path)
	}
	k.entries = make(map[string]entry, len(f.Tokens))
	for _, e := range f.Tokens {
		k.entries[e.Name] = e
	}
	return nil
}

// find looks at the file at once if what it has does not fit, so that a new token works from its start.
func (k *Keyring) find(name string, fits func(entry) bool) (entry, bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if e, found := k.entries[name]; found && fits(e) && time.Since(k.lookedAt) < RereadEvery {
		return e, true
	}
	now, _ := os.Stat(k.path) // As in Open.
	same := now == nil && k.read == nil || os.SameFile(now, k.read) && now.ModTime().Equal(k.read.ModTime()) && now.Size() == k.read.Size() && now.Mode() == k.read.Mode()
	if k.read, k.lookedAt = now, time.Now(); !same || k.failed {
		err := k.load()
		if k.failed = err != nil; err == nil {
			k.log.Info("the tokens have changed", "tokens", len(k.entries))
		} else if !same {
			k.log.Error("the tokens stay as they were", "cause", err)
		}
	}
	e, found := k.entries[name]
	return e, found && fits(e)
}

// A Pass is a token that has been seen to be good. It does not hold the token.
type Pass struct {
	Grant
	hash string
}

// Authenticate returns what a token allows, if it is good.
func (k *Keyring) Authenticate(token string) (Pass, bool) {
	if k == nil {
		return Pass{Grant: anyone}, true
	}
	hash := hashOf(token)
	e, good := k.find(NameIn(token), func(e entry) bool {
		return subtle.ConstantTimeCompare([]byte(strings.ToLower(e.SHA256)), []byte(hash)) == 1
	})
	if !good {
		return Pass{}, false
	}
	return Pass{e.Grant, e.SHA256}, true
}

// Holds reports whether a pass's token is still good, and allows the same.
func (k *Keyring) Holds(p Pass) bool {
	_, holds := k.find(p.Name, func(e entry) bool {
		return e.SHA256 == p.hash && e.Role == p.Role && e.Tenant == p.Tenant && slices.Equal(e.Queues, p.Queues)
	})
	return holds
}

// GrantOf is for the caller in a subject, whom NATS has vouched for.
func (k *Keyring) GrantOf(caller string) (Grant, error) {
	if k == nil || caller == subjects.Anonymous {
		return anyone, nil
	}
	e, found := k.find(caller, func(entry) bool { return true })
	if !found {
		return Grant{}, api.Errorf(api.ErrForbidden, "the admin knows no token %s: it was revoked, or the admins' --auth files differ", caller)
	}
	return e.Grant, nil
}

// Admit returns the grant of a message's caller, or an error if that does not allow the message.
func (k *Keyring) Admit(route subjects.Route) (Grant, error) {
	grant, err := k.GrantOf(route.Caller)
	if err != nil {
		return grant, err
	}
	return grant, grant.maySend(route)
}

// Trusts is true of operators and workers, of what Muster does by itself, and of all where there is no auth.
// A token that has been revoked is not trusted.
func (k *Keyring) Trusts(caller string) bool {
	if k == nil || caller == "" || caller == subjects.Anonymous {
		return true
	}
	if subjects.CheckName("token", caller) != nil {
		return false
	}
	grant, _ := k.GrantOf(caller) // An unknown one has no role.
	return grant.Role == Operator || grant.Role == Worker
}

// Describe names a caller in a sentence.
func (k *Keyring) Describe(caller string) string {
	switch {
	case caller == "":
		return "the admins and detectors"
	case caller == subjects.Anonymous:
		return "callers with no token"
	case subjects.CheckName("token", caller) != nil:
		return caller
	}
	if grant, _ := k.GrantOf(caller); grant.Tenant != "" {
		return fmt.Sprintf("the token %s (tenant %q)", caller, grant.Tenant)
	}
	return "the token " + caller
}
