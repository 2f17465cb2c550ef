package seaweedfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/worker"
)

// filesReadAfter is how many each server may try once the replicas have gone.
const filesReadAfter = 20

// An encoder takes the steps of ec.encode one by one. That command deletes the replicas
// whatever has become of the shards: on 4.18, usually while nearly all are on one server.
type encoder struct {
	cluster *cluster
	job     *worker.Job[encoding]
	rpc     *rpcClient
	// shell holds the cluster's lock.
	shell *shell
	// These are as of the last look. Either of the last two may be nil.
	now     *topology
	volume  volume
	encoded *encodedVolume

	// sentShards are the addresses that this attempt has copied shards to.
	sentShards []string
	// unreadable counts the files that neither the shards nor the replicas can read.
	unreadable int
}

func encode(ctx context.Context, c *cluster, job *worker.Job[encoding]) (result outcome, err error) {
	if err := (target{job.Payload.Volume}).check(); err != nil {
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
	switch {
	case e.encoded == nil && e.volume == nil:
		return skipped("volume %d is not in the cluster", job.Payload.Volume)
	case e.encoded != nil && (!chosen(e.encoded.collection, job.Config) || e.volume.remote()):
		return skipped("%s is in remote storage, or in none of the chosen collections", e.encoded)
	case e.volume == nil:
		return e.respread(ctx)
	case e.encoded != nil && len(e.volume) < e.volume[0].ReplicaPlacement.copies():
		// The last attempt had begun to delete the replicas, or one has come back since.
		return e.finish(ctx)
	case e.encoded == nil && (!e.volume.whole() || e.volume.remote() || !chosen(e.volume.collection(), job.Config)):
		return e.encodeAfresh(ctx) // It says why not.
	}
	if found, err := e.hasLeftovers(ctx); err != nil {
		return outcome{}, err
	} else if found {
		return e.takeUp(ctx)
	}
	return e.encodeAfresh(ctx)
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
	// A copy that was cut short leaves a shard with no index, which a server would mount beside the new ones.
	for _, s := range e.now.servers {
		if err := e.rpc.deleteShards(ctx, v.asEncoded(), s); err != nil {
			return outcome{}, err
		}
	}
	if err := e.prepareShards(ctx); err != nil {
		return outcome{}, e.undo(ctx, err, v)
	}
	return e.deleteReplicas(ctx, v)
}

// finish goes on with shards that are there already.
func (e *encoder) finish(ctx context.Context) (outcome, error) {
	v := e.volume
	err := e.checkShards(ctx, nil, 0)
	if err == nil {
		err = e.freeze(ctx)
	}
	if err == nil && e.now.firstExposure(e.rules().hazards(v), e.encoded.on) != nil {
		err = e.spread(ctx, v.size())
	}
	if err == nil {
		err = e.proveShards(ctx, v)
	}
	if err != nil {
		return outcome{}, fmt.Errorf("%s has both shards and replicas, and all are kept: %w", v, err)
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
		alike := slices.Equal(first.live, other.live)
		if alike {
			if alike, err = e.writtenAlike(ctx, r, first, other); err != nil {
				return err
			}
		}
		if !alike {
			return worker.NoRetry(fmt.Errorf("%s does not have the same files on %s and %s, and shards are made from one replica: mend them with volume.check.disk",
				e.volume, e.volume[0].server.address, r.server.address))
		}
	}
	return nil
}

// writtenAlike looks for a file that was overwritten on only one of two replicas. Sizes alone
// do not show that, since a server may compress what it passes on.
func (e *encoder) writtenAlike(ctx context.Context, r replica, first, own index) (bool, error) {
	var unlike index
	for i, key := range own.live {
		if first.sizes[i] != own.sizes[i] {
			unlike.live = append(unlike.live, key)
		}
	}
	for _, key := range unlike.sample(mostFilesRead) {
		a, errA := e.rpc.lastModified(ctx, e.volume[0], key)
		b, errB := e.rpc.lastModified(ctx, r, key)
		// The reading back deals with a file that a replica cannot read.
		if err := cmp.Or(errA, errB); err != nil && !isRefusal(err) || err == nil && a != b {
			return false, err
		}
	}
	return true, nil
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
	files, err := e.rpc.shardIndex(ctx, e.encoded, holders[at])
	if err != nil {
		return err
	}
	keys := files.sample(mostFilesRead)
	e.unreadable, err = e.rpc.readBack(ctx, holders[at], keys, e.volume, func() (index, error) { return e.rpc.deletionsOn(ctx, e.encoded, holders) })
	if err != nil {
		return err
	}
	fmt.Fprintf(e.job.Log(), "read %d of %s back from the shards\n", len(keys)-e.unreadable, counted(len(files.live), "file"))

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
	return done("%s is now %d shards, with %s on a server%s", v, allShards, e.encoded.spread(), ofUnreadable(e.unreadable))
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
		files, err := e.rpc.shardIndex(ctx, e.encoded, s)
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
