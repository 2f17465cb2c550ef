package seaweedfs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/worker"
)

const undoTimeout = 5 * time.Minute

// takeUp deals with what an attempt that was cut short has left of an encoding, beside all the replicas.
func (e *encoder) takeUp(ctx context.Context) (outcome, error) {
	v := e.volume
	if e.encoded != nil && e.encoded.distinct() == allShards && !v.expires() {
		// The shards may have files that the replicas have lost since.
		if intact, err := e.replicasAreIntact(ctx); err != nil {
			return outcome{}, err
		} else if !intact {
			return e.finish(ctx)
		}
	}
	fmt.Fprintln(e.job.Log(), "an encoding was cut short, so its shards are removed")
	if err := e.revert(ctx, func(r replica) bool { return r.ReadOnly && e.job.Payload.ReadOnly }); err != nil {
		return outcome{}, err
	}
	result, err := e.encodeAfresh(ctx)
	result.Changed = true
	return result, err
}

// hasLeftovers also finds shards that were made and never mounted.
func (e *encoder) hasLeftovers(ctx context.Context) (bool, error) {
	for _, s := range e.now.servers {
		if found, err := e.rpc.hasShardIndex(ctx, e.volume.asEncoded(), s); found || err != nil {
			return found, err
		}
	}
	return e.encoded != nil, nil
}

func (e *encoder) replicasAreIntact(ctx context.Context) (bool, error) {
	files, err := e.rpc.replicaIndex(ctx, e.volume[0])
	keys := files.sample(mostFilesRead)
	for _, r := range e.volume {
		var failed failedReads
		if err == nil {
			failed, err = e.rpc.readFiles(ctx, r.server, r.ID, keys)
		}
		keys = failed.keys()
	}
	return len(keys) == 0, err
}

// undo adds to an attempt's error what has become of the volume.
func (e *encoder) undo(ctx context.Context, cause error, original volume) error {
	if errors.Is(context.Cause(ctx), worker.ErrShutdown) {
		return cause // The next attempt takes it up.
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoTimeout)
	defer cancel()
	e.job.Progress(95, "undoing")
	// A cancel ends the shell that held the lock.
	e.shell.close()
	sh, err := e.cluster.lockedShell(ctx, &e.job.JobInfo)
	if err == nil {
		e.shell = sh
		err = await(ctx, func() error { return e.look(ctx) })
	}
	if err == nil {
		err = e.revert(ctx, func(now replica) bool {
			return slices.ContainsFunc(original, func(was replica) bool { return was.ReadOnly && was.server.address == now.server.address })
		})
	}
	if err != nil {
		return fmt.Errorf("%w; no replica was deleted, but %s may be read-only until the next attempt: %w", cause, original, err)
	}
	if gone := slices.DeleteFunc(e.sentShards, func(address string) bool { return e.now.server(address) != nil }); len(gone) > 0 {
		return fmt.Errorf("%w; %s has its replicas, and the shards on %s are removed once that is back", cause, original, inWords(gone))
	}
	return fmt.Errorf("%w; %s is as it was", cause, original)
}

// revert removes a volume's shards from every server, and thaws its replicas.
func (e *encoder) revert(ctx context.Context, staysReadOnly func(replica) bool) error {
	v, servers := e.volume, e.now.servers
	if err := e.checkShardsAreSpare(ctx); err != nil {
		return err
	}
	for _, s := range servers {
		if err := e.rpc.unmountShards(ctx, v.id(), s); err != nil {
			return err
		}
	}
	deletions, err := e.rpc.deletionsOn(ctx, v.asEncoded(), servers)
	for _, r := range v {
		if err == nil {
			err = e.rpc.applyDeletions(ctx, r, deletions)
		}
	}
	for _, s := range servers {
		if err == nil {
			err = e.rpc.deleteShards(ctx, v.asEncoded(), s)
		}
	}
	for _, r := range v {
		switch {
		case err != nil:
		case staysReadOnly(r):
			err = e.rpc.markReadOnly(ctx, r) // Making shards has erased the mark on disk.
		default:
			err = e.rpc.thaw(ctx, r)
		}
	}
	if err != nil {
		return err
	}
	return await(ctx, func() error {
		err := e.look(ctx)
		if err == nil && (e.encoded != nil || e.volume == nil) {
			return fmt.Errorf("%s still has shards, or no longer has replicas", v)
		}
		return err
	})
}

// checkShardsAreSpare returns an error unless the replicas are all there, and have every file that the shards could give.
func (e *encoder) checkShardsAreSpare(ctx context.Context) error {
	v := e.volume
	if v == nil || !v.whole() {
		return fmt.Errorf("the shards of volume %d are kept, since it has too few or too many replicas", e.job.Payload.Volume)
	}
	if e.encoded == nil || e.encoded.distinct() < dataShards {
		return nil
	}
	own, err := e.rpc.replicaIndex(ctx, v[0])
	if err != nil {
		return err
	}
	for _, s := range e.encoded.holders() {
		if files, err := e.rpc.shardIndex(ctx, e.encoded, s); err != nil {
			return err
		} else if own.lacks(files) > 0 {
			return worker.NoRetry(fmt.Errorf("%s has both replicas and shards, and the shards on %s have %s that the replicas lack", v, s.address, counted(own.lacks(files), "file")))
		}
	}
	return nil
}
