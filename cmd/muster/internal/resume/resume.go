// Package resume remembers the ids of a bulk submit until it has ended, so that its repeat makes no job twice.
package resume

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/muster/muster/internal/api"
)

// memory matches the default retention, past which ids would guard nothing.
const memory = 24 * time.Hour

// A Submit is under way.
type Submit struct {
	// Prefix starts the ids of its jobs.
	Prefix string
	// Resumed is set if an earlier try did not end.
	Resumed bool

	// note is nil if nothing could be remembered.
	note *flock.Flock
}

// Begin takes all that makes one submit the same as another. The same submit in another process is a new one.
func Begin(identity []byte) *Submit {
	s := &Submit{Prefix: api.NewID()}
	cache, err := os.UserCacheDir()
	dir := filepath.Join(cache, "muster", "submits")
	if err != nil || os.MkdirAll(dir, 0o700) != nil {
		return s
	}
	forgetOld(dir)
	note := flock.New(filepath.Join(dir, fmt.Sprintf("%x.lock", sha256.Sum256(identity))))
	if locked, _ := note.TryLock(); !locked {
		return s
	}
	s.note = note
	if earlier, _ := os.ReadFile(s.prefixFile()); len(earlier) > 0 {
		s.Prefix, s.Resumed = string(earlier), true
	} else if os.WriteFile(s.prefixFile(), []byte(s.Prefix), 0o600) != nil {
		s.End(true)
	}
	return s
}

func (s *Submit) prefixFile() string { return strings.TrimSuffix(s.note.Path(), ".lock") }

func forgetOld(dir string) {
	entries, _ := os.ReadDir(dir) // What stays is only small.
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > memory {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

// End forgets a submit that is whole, and reports whether one that is not will be remembered.
func (s *Submit) End(whole bool) (remembered bool) {
	if s.note == nil {
		return false
	}
	if whole {
		_ = os.Remove(s.prefixFile())
	}
	_ = s.note.Close()
	s.note = nil
	return !whole
}
