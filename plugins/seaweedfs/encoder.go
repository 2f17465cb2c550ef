package seaweedfs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/worker"
)

const (
	// filesReadAfter is how many each server reads once the replicas have gone.
	filesReadAfter = 20
	undoTimeout    = 5 * time.Minute
)

// An encoder takes the steps of ec.encode one by one. That command deletes the replicas
// whatever has become of the shards: on 4.18, usually while nearly all are on one server.
type encoder struct {
	cluster *cluster
	job     *worker.Job[target]
	rpc     *rpcClient
	// shell holds the cluster's lock.
	shell *shell
	// These are as of the last look. Either of the last two may be nil.
	now     *topology
	volume  volume
	encoded *encodedVolume
}

func encode(ctx context.Context, c *cluster, job *worker.Job[target]) (result outcome, err error) {
	if err := job.Payload.check(); err != nil {
		return outcome{}, err
	}
	e := &encoder{cluster: c, job: job}
	if e.rpc, err = newRPCClient(); err != nil {
		return outcome{}, err
	}
	defer e.rpc.close()
	job.Progress(0, "locking")
	if e.shell, err = c.lockedShell(ctx, &job.JobInfo); err != nil {
		return outcome{}, err
	}
	defer func() { e.shell.close() }()

	job.Progress(5, "checking")
	if err := e.look(ctx); err != nil {
		return outcome{}, err
	}
	switch id := job.Payload.Volume; {
	case e.encoded == nil && e.volume == nil:
		return skipped("volume %d is not in the cluster", id)
	case e.encoded == nil:
		return e.encodeAfresh(ctx)
	case !chosen(e.encoded.collection, job.Config) || e.volume.remote():
		return skipped("%s is in remote storage, or in none of the chosen collections", e.encoded)
	case e.volume == nil:
		return e.respread(ctx)
	case len(e.volume) < e.volume[0].ReplicaPlacement.copies():
		// The last attempt had begun to delete the replicas, or one has come back since.
		return e.finish(ctx)
	}
	fmt.Fprintln(job.Log(), "an encoding was cut short, so its shards are removed")
	if err := e.dropShards(ctx); err != nil {
		return outcome{}, err
	}
	result, err = e.encodeAfresh(ctx)
	result.Changed = true
	return result, err
}

func (e *encoder) rules() encodingRules { return encodingRules{e.job.Config, time.Now()} }

// look also takes the lock again, in case a new leader has forgotten it.
func (e *encoder) look(ctx context.Context) error {
	if err := e.shell.lock(ctx, &e.job.JobInfo); err != nil {
		return err
	}
	t, err := e.cluster.inventory(ctx, e.shell)
	if err == nil {
		e.now, e.volume, e.encoded = t, t.volumes[e.job.Payload.Volume], t.encoded[e.job.Payload.Volume]
	}
	return err
}

func (e *encoder) encodeAfresh(ctx context.Context) (outcome, error) {
	v := e.volume
	if why := e.rules().whyNotDue(e.now, v); why != "" {
		return skipped("%s %s", v, why)
	}
	if why := e.rules().whyNotSafe(e.now, v); why != "" {
		return skipped("not encoding %s: %s", v, why)
	}
	if err := e.compareReplicas(ctx); err != nil {
		return outcome{}, err
	}
	// An earlier attempt may have left shards that no server lists until it restarts.
	if err := e.dropShards(ctx); err != nil {
		return outcome{}, err
	}
	if err := e.prepareShards(ctx); err != nil {
		if errors.Is(context.Cause(ctx), worker.ErrShutdown) {
			return outcome{}, err // The next attempt starts afresh.
		}
		if undoErr := e.undo(ctx, v); undoErr != nil {
			return outcome{}, fmt.Errorf("%w; no replica was deleted, but %s may be left read-only: %w", err, v, undoErr)
		}
		return outcome{}, fmt.Errorf("%w; %s is as it was", err, v)
	}
	return e.deleteReplicas(ctx, v)
}

func (e *encoder) finish(ctx context.Context) (outcome, error) {
	v := e.volume
	err := e.checkShards(ctx, e.rules().hazards(v), v.smallestSize())
	if err == nil {
		err = e.freeze(ctx)
	}
	if err == nil {
		err = e.proveShards(ctx, v)
	}
	if err != nil {
		return outcome{}, fmt.Errorf("%s has shards and also some of its replicas, and both are kept: %w", v, err)
	}
	return e.deleteReplicas(ctx, v)
}

func (e *encoder) compareReplicas(ctx context.Context) error {
	first, err := e.rpc.replicaIndex(ctx, e.volume[0])
	if err != nil {
		return err
	}
	for _, r := range e.volume[1:] {
		other, err := e.rpc.replicaIndex(ctx, r)
		if err != nil {
			return err
		}
		if !slices.Equal(first.live, other.live) {
			return worker.NoRetry(fmt.Errorf("%s does not have the same files on %s and %s, and shards are made from one replica: mend them with volume.check.disk",
				e.volume, e.volume[0].server.address, r.server.address))
		}
	}
	return nil
}

func (e *encoder) freeze(ctx context.Context) error {
	e.job.Progress(10, "freezing")
	for _, r := range e.volume {
		if err := e.rpc.freeze(ctx, r); err != nil {
			return err
		}
	}
	return nil
}

// prepareShards does all that can be undone.
func (e *encoder) prepareShards(ctx context.Context) error {
	v := e.volume
	source, found := v.encodingSource()
	if !found {
		return errors.New("no server with a replica has room any more")
	}
	if err := e.freeze(ctx); err != nil {
		return err
	}
	e.job.Progress(15, "encoding")
	fmt.Fprintln(e.job.Log(), "making the shards on", source.server.address)
	// A server goes on when its caller has gone, so an undo must wait for it.
	patient, stop := untilShutdown(ctx)
	defer stop()
	if err := e.rpc.makeShards(patient, source); err != nil {
		return err
	}
	if err := e.awaitShards(ctx, nil, v.smallestSize()); err != nil {
		return err
	}
	if err := e.spread(ctx, v.size()); err != nil {
		return err
	}
	return e.proveShards(ctx, v)
}

// untilShutdown returns a context that outlasts a cancel or a timeout of the job, and ends if the worker stops first.
func untilShutdown(ctx context.Context) (context.Context, func()) {
	patient, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		if cause := context.Cause(ctx); errors.Is(cause, worker.ErrShutdown) {
			cancel(cause)
		} else {
			time.AfterFunc(undoTimeout, func() { cancel(cause) })
		}
	})
	return patient, func() {
		stop()
		cancel(nil)
	}
}

// proveShards returns nil only if the shards can take the place of every replica.
func (e *encoder) proveShards(ctx context.Context, v volume) error {
	if err := e.awaitShards(ctx, e.rules().hazards(v), v.smallestSize()); err != nil {
		return err
	}
	fmt.Fprintln(e.job.Log(), "shards on each server:", e.encoded.spread())
	e.job.Progress(70, "reading the files back")
	holders := e.encoded.holders()
	at := slices.IndexFunc(holders, func(s *server) bool { return !slices.Contains(e.volume.servers(), s) })
	if len(e.volume) != len(v) || at < 0 {
		return fmt.Errorf("the replicas of %s have changed meanwhile", v)
	}
	files, err := e.rpc.shardIndex(ctx, v, holders[at])
	if err != nil {
		return err
	}
	keys := files.sample(mostFilesRead)
	if err := e.rpc.readFiles(ctx, holders[at], v.id(), keys, func(key uint64) bool { return e.noReplicaReads(ctx, key) }); err != nil {
		return err
	}
	fmt.Fprintf(e.job.Log(), "read %d of %s back from the shards\n", len(keys), counted(len(files.live), "file"))

	// The reading took long, and a server that restarts forgets that its replica is frozen.
	if err := e.look(ctx); err != nil {
		return err
	}
	if err := e.checkShards(ctx, e.rules().hazards(v), v.smallestSize()); err != nil {
		return err
	}
	for _, r := range e.volume {
		own, err := e.rpc.replicaIndex(ctx, r)
		switch {
		case err != nil:
			return err
		case !r.ReadOnly:
			return fmt.Errorf("the replica on %s is no longer read-only", r.server.address)
		case files.lacks(own) > 0:
			return fmt.Errorf("the shards lack %s of the replica on %s", counted(files.lacks(own), "file"), r.server.address)
		}
	}
	return nil
}

// noReplicaReads is so for a file that has expired, or was damaged before.
func (e *encoder) noReplicaReads(ctx context.Context, key uint64) bool {
	return !slices.ContainsFunc(e.volume, func(r replica) bool { return !isRefusal(e.rpc.readFile(ctx, r.server, r.ID, key)) })
}

func (e *encoder) deleteReplicas(ctx context.Context, v volume) (outcome, error) {
	ctx, stop := untilShutdown(ctx)
	defer stop()
	e.job.Progress(90, "deleting the volume")
	for _, r := range e.volume {
		fmt.Fprintln(e.job.Log(), "deleting the replica on", r.server.address)
		if err := e.rpc.deleteReplica(ctx, r); err != nil {
			return outcome{}, err
		}
	}
	e.job.Progress(95, "verifying")
	if err := await(ctx, func() error { return e.verify(ctx, v) }); err != nil {
		// Another attempt would know less, and might complete.
		return outcome{}, worker.NoRetry(fmt.Errorf("%s is encoded, but %w", v, err))
	}
	return done("%s is now %d shards, with %s on a server", v, allShards, e.encoded.spread())
}

func (e *encoder) verify(ctx context.Context, v volume) error {
	if err := e.look(ctx); err != nil {
		return err
	}
	if e.volume != nil {
		return fmt.Errorf("it still has a replica on %s", e.volume[0].server.address)
	}
	if err := e.checkShards(ctx, e.rules().hazards(v), v.smallestSize()); err != nil {
		return err
	}
	for _, s := range e.encoded.holders() {
		files, err := e.rpc.shardIndex(ctx, v, s)
		if err != nil {
			return err
		}
		// One that can be read shows that the server still has all it needs. Others may have expired or been deleted since.
		keys := files.sample(filesReadAfter)
		if len(keys) > 0 && !v.expires() && !slices.ContainsFunc(keys, func(key uint64) bool { return e.rpc.readFile(ctx, s, v.id(), key) == nil }) {
			return fmt.Errorf("%s can read none of its files", s.address)
		}
	}
	return nil
}

// undo has a lock of its own, since a cancel ends the shell that held the first.
func (e *encoder) undo(ctx context.Context, original volume) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoTimeout)
	defer cancel()
	e.job.Progress(95, "undoing")
	e.shell.close()
	sh, err := e.cluster.lockedShell(ctx, &e.job.JobInfo)
	if err != nil {
		return err
	}
	e.shell = sh
	if err := await(ctx, func() error { return e.look(ctx) }); err != nil {
		return err
	}
	if err := e.dropShards(ctx); err != nil {
		return err
	}
	for _, r := range original {
		if !r.ReadOnly {
			err = errors.Join(err, e.rpc.thaw(ctx, r))
		}
	}
	return err
}

// dropShards removes them from every server, if the replicas are all there and have every file that the shards have.
func (e *encoder) dropShards(ctx context.Context) error {
	v := e.volume
	if v == nil || !v.whole() {
		return fmt.Errorf("the shards of volume %d are kept, since it has too few or too many replicas", e.job.Payload.Volume)
	}
	if e.encoded != nil {
		own, err := e.rpc.replicaIndex(ctx, v[0])
		if err != nil {
			return err
		}
		for _, s := range e.encoded.holders() {
			if files, err := e.rpc.shardIndex(ctx, v, s); err != nil {
				return err
			} else if own.lacks(files) > 0 {
				return worker.NoRetry(fmt.Errorf("%s has both replicas and shards, and the shards on %s have %s that the replicas lack", v, s.address, counted(own.lacks(files), "file")))
			}
		}
	}
	for _, s := range e.now.servers {
		if err := e.rpc.deleteShards(ctx, v, s); err != nil {
			return err
		}
	}
	return await(ctx, func() error {
		err := e.look(ctx)
		if err == nil && (e.encoded != nil || e.volume == nil) {
			return fmt.Errorf("%s still has shards, or no longer has replicas", v)
		}
		return err
	})
}
