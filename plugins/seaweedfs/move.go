package seaweedfs

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/muster/muster/worker"
)

// A move is the payload of a volume_balance job.
type move struct {
	Volume uint32 `json:"volume"`
	Source string `json:"source"`
	Target string `json:"target"`
	// ReadOnly is how the plan found the volume, before any attempt could freeze it.
	ReadOnly bool `json:"read_only,omitempty"`
}

// A mover makes one move. It freezes the source, copies it, waits for late writes,
// compares the two, and deletes the source. An attempt may find that cut short at any point.
type mover struct {
	cluster *cluster
	job     *worker.Job[move]
	rpc     *rpcClient
	moveState
	// copied is set once this attempt has made a whole copy.
	copied bool
	// unreadable counts the files that neither the copy nor the source can read.
	unreadable int
}

// A moveState is what the servers said at the last look.
type moveState struct {
	source, target *server
	volume         volume
}

func (m *mover) look(ctx context.Context) error {
	t, err := m.cluster.survey(ctx)
	if err != nil {
		return err
	}
	plan := m.job.Payload
	for _, address := range []string{plan.Source, plan.Target} {
		if t.server(address) == nil {
			return fmt.Errorf("%q is not one of the cluster's volume servers, or is down", address)
		}
	}
	if plan.Source == plan.Target {
		return worker.NoRetry(errors.New("the source and the target are one server"))
	}
	m.moveState = moveState{t.server(plan.Source), t.server(plan.Target), t.volumes[plan.Volume]}
	return nil
}

func moveVolume(ctx context.Context, c *cluster, job *worker.Job[move]) (outcome, error) {
	plan := job.Payload
	if err := (target{plan.Volume}).check(); err != nil {
		return outcome{}, err
	}
	rpc, err := newRPCClient()
	if err != nil {
		return outcome{}, err
	}
	defer rpc.close()
	m := &mover{cluster: c, job: job, rpc: rpc}
	job.Progress(0, "checking")
	if err := m.look(ctx); err != nil {
		return outcome{}, err
	}
	original, wasAtSource := m.volume.on(m.source)
	if original.ReadOnly {
		if err := m.tidy(ctx); err != nil {
			return outcome{}, err
		}
	}
	original, atSource := m.volume.on(m.source)
	switch _, atTarget := m.volume.on(m.target); {
	case !atSource && atTarget:
		return outcome{Changed: wasAtSource, Summary: fmt.Sprintf("%s is on %s", m.volume, plan.Target)}, nil
	case !atSource:
		return skipped("volume %d is no longer on %s", plan.Volume, plan.Source)
	}
	if err := c.readSlots(ctx, newTopology([]*server{m.source, m.target})); err != nil {
		return outcome{}, err
	}
	if why := m.whyNotMove(original, job.Config); why != "" {
		return skipped("%s %s", m.volume, why)
	}

	if err := m.run(ctx, original); err != nil {
		return outcome{}, err
	}
	job.Progress(95, "verifying")
	if err := await(ctx, func() error { return m.verify(ctx) }); err != nil {
		return outcome{}, err
	}
	return done("%s is on %s%s", m.volume, plan.Target, ofUnreadable(m.unreadable))
}

func (s moveState) whyNotMove(r replica, config worker.Values) string {
	source, target := shelfOf(s.source, diskType(r.DiskType)), shelfOf(s.target, diskType(r.DiskType))
	switch {
	case source == nil || target == nil:
		return "would find no disk of its type"
	case !target.relieves(source):
		return "would no longer even the load by moving"
	}
	return target.whyNotTake(r, s.volume, config)
}

// run does without the cluster's lock, so that moves run side by side.
func (m *mover) run(ctx context.Context, r replica) error {
	// This finds a server that cannot be called, before anything has changed.
	if _, err := m.rpc.replicaIndex(ctx, r); err != nil {
		return err
	}
	err := m.copyAndDelete(ctx, r)
	if err == nil || errors.Is(context.Cause(ctx), worker.ErrShutdown) {
		// The next attempt at a job that is handed back tidies up.
		return err
	}
	// Each step of it has a time limit of its own.
	ctx = context.WithoutCancel(ctx)
	tidyErr := m.tidy(ctx)
	if tidyErr == nil || r.ReadOnly {
		return errors.Join(err, tidyErr)
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	// A target that died before the copy was whole drops it when it starts. A whole one would miss the source's writes.
	if _, arrived := m.volume.on(m.target); !m.copied && !arrived && m.targetIsDown(ctx) && m.rpc.thaw(ctx, r) == nil {
		return err
	}
	return errors.Join(err, tidyErr, fmt.Errorf("volume %d may be left read-only on %s: once %s is back, retry this job", r.ID, r.server.address, m.target.address))
}

func (m *mover) targetIsDown(ctx context.Context) bool {
	return get(ctx, m.target.address, "/status", &serverStatus{}) != nil
}

// copyAndDelete takes the steps of volume.move, which leaves no room to check the copy.
func (m *mover) copyAndDelete(ctx context.Context, r replica) error {
	if err := m.rpc.freeze(ctx, r); err != nil {
		return err
	}
	m.job.Progress(20, "copying")
	fmt.Fprintf(m.job.Log(), "copying %s from %s to %s\n", m.volume, m.source.address, m.target.address)
	lastWrite, err := m.rpc.copyReplica(ctx, r, m.target, m.job.Config.Int("bytes_per_second"), func(bytes int64) {
		m.job.Progress(20+50*min(float64(bytes)/float64(max(r.Size, 1)), 1), "copying")
	})
	if m.copied = err == nil; m.copied && !r.ReadOnly {
		m.job.Progress(70, "catching up")
		err = m.rpc.copyLateWrites(ctx, r, m.target, lastWrite)
	}
	if err != nil {
		return err
	}
	m.job.Progress(80, "comparing")
	if err := m.look(ctx); err != nil {
		return err
	}
	if original, found := m.volume.on(m.source); !found || !original.ReadOnly {
		return fmt.Errorf("the replica on %s has gone, or is no longer read-only", m.source.address)
	}
	if err := m.checkSpare(ctx, m.source, m.target); err != nil {
		return errors.Join(err, m.deleteCopy(ctx))
	}
	m.job.Progress(85, "deleting the source")
	fmt.Fprintln(m.job.Log(), "the copy has all that the source has, so deleting the replica on", m.source.address)
	return m.rpc.deleteReplica(ctx, r)
}

// deleteCopy keeps clients from reading one that is bad, unless they have written to it.
func (m *mover) deleteCopy(ctx context.Context) error {
	copied, found := m.volume.on(m.target)
	if !found {
		return nil
	}
	if err := m.rpc.freeze(ctx, copied); err != nil {
		return err
	}
	if err := m.checkSpare(ctx, m.target, m.source); err != nil {
		return err
	}
	fmt.Fprintln(m.job.Log(), "deleting the copy on", m.target.address)
	return m.rpc.deleteReplica(ctx, copied)
}

// checkSpare returns an error unless the volume can do without its replica on one server, given that on another.
func (m *mover) checkSpare(ctx context.Context, spareOn, keptOn *server) error {
	spare, _ := m.volume.on(spareOn)
	kept, found := m.volume.on(keptOn)
	if !found || len(m.volume) <= kept.ReplicaPlacement.copies() {
		return fmt.Errorf("volume %d has no replica to spare", m.job.Payload.Volume)
	}
	spareFiles, err := m.rpc.replicaIndex(ctx, spare)
	// An older server has removed the files of a copy whose caller went away.
	if filesGone := isRefusal(err) && strings.Contains(err.Error(), "no such file"); err != nil && (!filesGone || spareOn != m.target) {
		return err
	}
	keptFiles, err := m.rpc.replicaIndex(ctx, kept)
	if err != nil {
		return err
	}
	if lacking := keptFiles.lacks(spareFiles); lacking > 0 {
		return fmt.Errorf("%s has %s on %s that it lacks on %s", m.volume, counted(lacking, "file"), spareOn.address, keptOn.address)
	}
	m.unreadable, err = m.rpc.readBack(ctx, keptOn, keptFiles.sample(mostFilesRead), volume{spare}, func() (index, error) { return m.rpc.replicaIndex(ctx, kept) })
	return err
}

func (m *mover) verify(ctx context.Context) error {
	v, err := replicasOn(ctx, m.job.Payload.Volume, m.source, m.target)
	if err == nil && (len(v) != 1 || v[0].server != m.target) {
		return fmt.Errorf("the servers gave no error, but %s has not gone from %s to %s", m.volume, m.source.address, m.target.address)
	}
	return err
}
