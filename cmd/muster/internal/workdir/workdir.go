// Package workdir keeps a worker's id between its starts.
package workdir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/subjects"
)

// Open locks a directory and returns the id in it. A chosen id replaces that one.
func Open(dir, chosen string) (id string, lock io.Closer, err error) {
	if err := subjects.CheckName("worker", chosen); chosen != "" && err != nil {
		return "", nil, api.Invalid(err)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", nil, fmt.Errorf("cannot make the work directory: %w", err)
	}
	held := flock.New(filepath.Join(dir, "worker.lock"))
	locked, err := held.TryLock()
	if err != nil {
		return "", nil, fmt.Errorf("cannot lock the work directory: %w", err)
	}
	if !locked {
		return "", nil, fmt.Errorf("the work directory %s is in use by another worker: give each its own --work-dir", dir)
	}
	path := filepath.Join(dir, "worker-id")
	stored, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", nil, errors.Join(err, held.Close())
	}
	if id = strings.TrimSpace(string(stored)); id != "" && (chosen == "" || chosen == id) {
		return id, held, nil
	}
	if id = chosen; id == "" {
		id = link.NewWorkerID()
	}
	if err := os.WriteFile(path, []byte(id+"\n"), 0o600); err != nil {
		return "", nil, errors.Join(err, held.Close())
	}
	return id, held, nil
}
