package scheduler

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/embedded"
	"github.com/muster/muster/scheduler/internal/fleet"
	"github.com/muster/muster/subjects"
)

// healPatience is how long a node that starts with a damaged copy waits for a new one, before it joins all the same.
const healPatience = 30 * time.Second

func (a *Admin) storeOptions(bulk *nats.Conn) storage.Options {
	options := storage.Options{
		Replicas: a.config.Replicas, InMemory: a.config.InMemory, Limit: a.config.StorageLimit, Domain: a.config.NATSDomain, Embedded: a.server != nil, Bulk: bulk,
	}
	if a.config.DataDir == "" {
		return options
	}
	options.WitnessDir = filepath.Join(a.config.DataDir, embedded.WitnessDir)
	if capacity := max(a.server.Capacity(), leastStorage); capacity < options.Limit {
		a.config.Logger.Warn("the disk is smaller than --storage-limit, so its size is the limit", "size", humanize.IBytes(uint64(capacity)))
		options.Limit = capacity
	}
	return options
}

// openStore waits for JetStream and says why, unless it refuses for good.
func (a *Admin) openStore(ctx context.Context, conn *nats.Conn, options storage.Options) (*storage.Store, error) {
	var told time.Time
	for {
		store, err := storage.Open(ctx, conn, options)
		if err == nil {
			err = a.prepare(ctx, store)
		}
		behind := err == nil && a.server != nil && !a.server.Current()
		if behind {
			// An admin that shows as ready is the sign to restart the next.
			err = errors.New("this node is catching up with the others")
		}
		// A node of a new cluster may not have JetStream until it has met the others.
		if _, unfit := errors.AsType[storage.UnfitError](err); err == nil || unfit && (a.server == nil || !errors.Is(err, storage.ErrNoJetStream)) {
			return store, err
		}
		if errors.Is(err, nats.ErrPermissionViolation) {
			return nil, fmt.Errorf("NATS does not let this admin's user do all that it must: %w", err)
		}
		if !conn.IsConnected() {
			err = errors.Join(fmt.Errorf("no connection to %s", link.Redact(a.config.NATSURL)), conn.LastError())
		}
		if a.config.ClusterListen != "" && !behind {
			err = fmt.Errorf("a new cluster needs %d nodes up, and an old one a majority: %w", a.config.Replicas, err)
		}
		if time.Since(told) > 10*time.Second {
			told = time.Now()
			a.config.Logger.Warn("waiting for JetStream", "cause", err)
		}
		if !wake.After(ctx, 250*time.Millisecond) {
			return nil, errors.Join(context.Cause(ctx), err)
		}
	}
}

// prepare makes the default queue of a new store, so that a refusal ends the start and leaves no lease.
func (a *Admin) prepare(ctx context.Context, store *storage.Store) error {
	revision, err := store.Leases.QueueRevision(ctx, subjects.DefaultQueue)
	if err == nil && revision == 0 {
		_, err = store.OpenQueue(ctx, subjects.DefaultQueue)
	}
	if err != nil || a.config.DataDir == "" {
		return err
	}
	changed, err := store.FitBlocks(ctx)
	if changed && store.Replicas() == 1 {
		// The nodes of a cluster wait for their next start.
		return errors.Join(err, a.server.Restart(), errors.New("the streams were given smaller files"))
	}
	return err
}

// tendStorage has the embedded node watch its disk and heal its copies, until the admin is closed.
func (a *Admin) tendStorage(ctx context.Context, store *storage.Store, member *fleet.Admin) {
	healer := a.server.NewHealer(store, member.Notices)
	settleCtx, cancel := context.WithTimeout(ctx, healPatience)
	defer cancel()
	healer.Run(settleCtx, true)

	tendCtx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var tending sync.WaitGroup
	tending.Go(func() { healer.Run(tendCtx, false) })
	tending.Go(func() { a.server.Scrub(tendCtx, member.Rescue) })
	tending.Go(func() { a.server.WatchDisk(tendCtx, store.Limit(), member.SetDisk) })
	a.closers = append(a.closers, func() error {
		stop()
		// A restart that waits for the disk would never end.
		a.server.Abandon()
		tending.Wait()
		return nil
	})
}
