// Package container runs programs under Docker or Podman, through their command lines.
package container

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/worker/internal/process"
)

const (
	ownerLabel = "muster.owner"
	// orderTimeout is for a command that pulls nothing and runs nothing.
	orderTimeout = 30 * time.Second
)

// An Engine labels its containers with an id, and holds a lock on a file of that
// name for as long as the process lives. So a free lock marks leftovers.
type Engine struct {
	path   string
	podman bool
	// passesThrough is so if it can hand a container the worker's own pipes.
	passesThrough, rootless bool
	id                      string
	lock                    *flock.Flock
}

// Open finds a runtime, by default Podman or else Docker. Workers that should clear up after each other share dir.
func Open(ctx context.Context, program, dir string) (*Engine, error) {
	path, err := exec.LookPath(cmp.Or(program, "podman"))
	if err != nil && program == "" {
		path, err = exec.LookPath("docker")
	}
	if err != nil {
		return nil, fmt.Errorf("a type with an image needs Podman or Docker: install one, or name it with --container-runtime: %w", err)
	}
	// Jobs start it from folders of their own.
	if path, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	dir = filepath.Join(dir, link.HostNameOr("host"))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	e := &Engine{path: path, id: strings.ToLower(nuid.Next())}
	version, err := e.order(ctx, "--version")
	if err != nil {
		return nil, err
	}
	e.podman, e.lock = strings.HasPrefix(version, "podman"), flock.New(filepath.Join(dir, e.id+".lock"))
	e.learnHabits(ctx, version)
	for {
		// Another worker may take the new file for a dead one's before it is locked.
		if err := e.lock.Lock(); err != nil {
			return nil, err
		}
		if _, err := os.Stat(e.lock.Path()); !errors.Is(err, fs.ErrNotExist) {
			return e, err
		}
		_ = e.lock.Close()
	}
}

// learnHabits assumes the usual of a runtime that cannot answer yet.
func (e *Engine) learnHabits(ctx context.Context, version string) {
	if !e.podman {
		options, _ := e.order(ctx, "info", "--format", "{{.SecurityOptions}}")
		e.rootless = strings.Contains(options, "rootless")
		return
	}
	remote, rootless := runtime.GOOS != "linux", os.Geteuid() != 0
	if answer, err := e.order(ctx, "info", "--format", "{{.Host.ServiceIsRemote}} {{.Host.Security.Rootless}}"); err == nil {
		_, _ = fmt.Sscan(answer, &remote, &rootless)
	}
	var major int
	_, _ = fmt.Sscanf(version, "podman version %d", &major)
	e.passesThrough, e.rootless = !remote && major >= 4, rootless
}

// RemoveLeftovers removes the containers of workers that have died, and returns how many.
func (e *Engine) RemoveLeftovers(ctx context.Context) (removed int, err error) {
	dir := filepath.Dir(e.lock.Path())
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		id, isLock := strings.CutSuffix(entry.Name(), ".lock")
		if !isLock || id == e.id {
			continue
		}
		n, removeErr := e.removeIfDead(ctx, id, flock.New(filepath.Join(dir, entry.Name())))
		removed, err = removed+n, errors.Join(err, removeErr)
	}
	return removed, err
}

func (e *Engine) removeIfDead(ctx context.Context, id string, lock *flock.Flock) (int, error) {
	if dead, err := lock.TryLock(); !dead {
		return 0, err
	}
	defer lock.Close()
	listed, err := e.order(ctx, "ps", "--all", "--quiet", "--filter", "label="+ownerLabel+"="+id)
	containers := strings.Fields(listed)
	if err == nil && len(containers) > 0 {
		err = e.remove(ctx, containers...)
	}
	if err != nil {
		return 0, err
	}
	_ = os.Remove(lock.Path()) // One that stays costs the next worker a look.
	return len(containers), nil
}

func (e *Engine) remove(ctx context.Context, containers ...string) error {
	args := []string{"rm", "--force", "--volumes"}
	if e.podman {
		args = append(args, "--time", "0", "--ignore")
	}
	_, err := e.order(ctx, append(args, containers...)...)
	if err != nil && strings.Contains(err.Error(), "No such container") {
		return nil
	}
	return err
}

func (e *Engine) order(ctx context.Context, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	return e.output(ctx, args...)
}

func (e *Engine) output(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, e.path, args...)
	process.Shield(cmd)
	cmd.WaitDelay = time.Second
	output, err := cmd.Output()
	if exit, exited := errors.AsType[*exec.ExitError](err); exited {
		err = fmt.Errorf("%s %s: %s", filepath.Base(e.path), args[0], bytes.TrimSpace(exit.Stderr))
	}
	return string(output), err
}

// Fetch pulls an image, unless it is there.
func (e *Engine) Fetch(ctx context.Context, image string) error {
	if _, err := e.order(ctx, "image", "inspect", "--", image); err == nil {
		return nil
	}
	_, err := e.output(ctx, "pull", "--quiet", "--", image)
	return err
}
