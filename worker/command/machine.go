package command

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/container"
	"github.com/muster/muster/worker/internal/process"
	"github.com/muster/muster/worker/internal/warm"
)

// A Machine is what the commands of one worker share. The zero value suits most.
type Machine struct {
	// Home has the services' workspaces, and the marks by which a restarted worker
	// finds its containers. The default is ~/.muster.
	Home string
	// ModelCache is the folder for {{MODEL_CACHE}}. The default is models in Home.
	ModelCache string
	// ContainerRuntime is the program that runs images. The default is podman, or else docker.
	ContainerRuntime string
	// ContainerArgs are options for its run command, before any that a type has.
	ContainerArgs []string
	// SecretsDir is the worker's. It is for a program that needs a secret to say which types it has.
	SecretsDir string
	// Logger is [slog.Default] by default. Prepare sets it.
	Logger *slog.Logger
	// OnRead, if set, is told of each file that a load depends on, so that a caller can watch for changes: a job
	// file and a Python app's own file before they are read, and the files that a program names. Some may not exist.
	OnRead func(path string)

	engine *container.Engine

	pool warm.Pool
	// registered is for the last worker that was given a warm type, or that followed one at a reload.
	registered *warmTypes
	hasGPUs    atomic.Bool
}

func (m *Machine) logger() *slog.Logger { return cmp.Or(m.Logger, slog.Default()) }

func (m *Machine) noteRead(paths ...string) {
	for _, path := range paths {
		if m.OnRead != nil {
			m.OnRead(path)
		}
	}
}

// Prepare has types run on the machine. A type with an image needs that. If there is
// one, it removes the containers that dead workers have left, and says so in the log.
// It also gives each type's warnings.
func (m *Machine) Prepare(ctx context.Context, log *slog.Logger, types ...*Type) error {
	// At a reload, running jobs read both.
	if m.Logger != log {
		m.Logger = log
	}
	for _, t := range types {
		if t.machine != m {
			t.machine = m
		}
		t.Warn(log)
	}
	if !slices.ContainsFunc(types, func(t *Type) bool { return t.image != nil }) {
		return nil
	}
	return m.openEngine(ctx)
}

func (m *Machine) openEngine(ctx context.Context) error {
	if m.engine != nil {
		return nil
	}
	dir, err := m.folder("containers")
	if err == nil {
		m.engine, err = container.Open(ctx, m.ContainerRuntime, dir)
	}
	if err != nil {
		return err
	}
	removed, err := m.engine.RemoveLeftovers(ctx)
	if removed > 0 {
		m.logger().Info("removed the containers that a dead worker left", "containers", removed)
	}
	if err != nil {
		m.logger().Warn("cannot look for containers that a dead worker left", "error", err)
	}
	return nil
}

// folder makes one under Home.
func (m *Machine) folder(names ...string) (string, error) {
	home := m.Home
	if home == "" {
		user, err := os.UserHomeDir()
		if err != nil {
			return "", process.MachineFault.Wrap(fmt.Errorf("the worker has nowhere to keep files, so give it a --work-dir: %w", err))
		}
		home = filepath.Join(user, ".muster")
	}
	return makeFolder(filepath.Join(home, filepath.Join(names...)))
}

func makeFolder(path string) (string, error) {
	path, err := filepath.Abs(path)
	return path, process.MachineFault.Wrap(cmp.Or(err, os.MkdirAll(path, 0o700)))
}

func (m *Machine) modelCache() (string, error) {
	if m.ModelCache != "" {
		return makeFolder(m.ModelCache)
	}
	return m.folder("models")
}

// serviceWorkspace is shared by one tenant's services of a type, and never removed.
func (m *Machine) serviceWorkspace(job *worker.JobInfo) (string, error) {
	const longestName = 200
	tenant := subjects.Escape(cmp.Or(job.Tenant, api.DefaultTenant))
	if len(tenant) > longestName {
		tenant = fmt.Sprintf("%x", sha256.Sum256([]byte(tenant)))
	}
	return m.folder("workspaces", job.Queue, job.Type, tenant)
}
