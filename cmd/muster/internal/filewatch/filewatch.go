// Package filewatch says when files have changed and their writer seems to have finished.
//
// It compares contents, by path. So it makes no difference whether a file is written in
// place, renamed over, deleted and made again, or reached through a link that is swapped.
package filewatch

import (
	"crypto/sha256"
	"io"
	"maps"
	"os"
	"sync"
	"time"
)

const (
	// Interval is how often to call Settled.
	Interval = 200 * time.Millisecond
	// quiet is how long changed files must stay as they are. One that is missing or empty
	// is likely to be in the middle of a save, and one that is open for writing more so.
	quiet, quietIfEmpty, quietIfOpen = 400 * time.Millisecond, 2 * time.Second, 30 * time.Second
	// longestRead bounds the cost of a look. Past it, only the size counts.
	longestRead = 4 << 20
)

// A content is zero for a file that cannot be read.
type content struct {
	readable bool
	size     int64
	sum      [sha256.Size]byte
}

func contentOf(path string) content {
	// To open a named pipe would wait for its writer.
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return content{}
	}
	file, err := os.Open(path)
	if err != nil {
		return content{}
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.CopyN(hash, file, min(info.Size(), longestRead)); err != nil {
		return content{}
	}
	return content{true, info.Size(), [sha256.Size]byte(hash.Sum(nil))}
}

// A Set is some files, each as it was when it was added. The zero value is empty, and is safe for concurrent use.
type Set struct {
	mu    sync.Mutex
	known map[string]content
	// changed is what the last look found, and changedAt when that was first seen.
	changed   map[string]content
	changedAt time.Time
	// doubted is set if the files count as changed, whatever they hold.
	doubted bool
}

// Add notes a file as it is now, unless the set has it. Call it before reading the file, so that no change is missed.
func (s *Set) Add(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.known == nil {
		s.known = map[string]content{}
	}
	if _, found := s.known[path]; !found {
		s.known[path] = contentOf(path)
	}
}

// Renew takes every file as it is now.
func (s *Set) Renew() {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.Copy(s.known, s.look())
	s.changed, s.doubted = nil, false
}

// Doubt is for a reader that has given up since Renew. The files then count as changed, even if they are changed back.
func (s *Set) Doubt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.doubted = true
}

// Keep drops the files that are not wanted any more.
func (s *Set) Keep(wanted map[string]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.known, func(path string, _ content) bool { return !wanted[path] })
}

// Changed reports whether any file differs at this moment.
func (s *Set) Changed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.look()) > 0
}

// Settled reports whether some files differ, and have been left alone for long enough.
func (s *Set) Settled(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if changed := s.look(); !maps.Equal(changed, s.changed) {
		s.changed, s.changedAt = changed, now
	}
	still := now.Sub(s.changedAt)
	for path, c := range s.changed {
		if still < quiet || c.size == 0 && still < quietIfEmpty || c.readable && still < quietIfOpen && isOpenForWriting(path) {
			return false
		}
	}
	return len(s.changed) > 0 || s.doubted
}

func (s *Set) look() map[string]content {
	changed := map[string]content{}
	for path, was := range s.known {
		if now := contentOf(path); now != was {
			changed[path] = now
		}
	}
	return changed
}
