package seaweedfs

import (
	"context"
	"errors"
	"fmt"
	"regexp"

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

var moveStages = []stage{{"copying volume", 20, "copying"}, {"tailing volume", 70, "catching up"}, {"deleting volume", 85, "deleting the source"}}

// A mover makes one move. SeaweedFS freezes the source, copies it, waits for late
// writes, and deletes it. An attempt may find that cut short at any point.
type mover struct {
	cluster *cluster
	job     *worker.Job[move]
	moveState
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
	if m.moveState = (moveState{t.server(plan.Source), t.server(plan.Target), t.volumes[plan.Volume]}); m.source == nil || m.target == nil || m.source == m.target {
		return fmt.Errorf("%q and %q are not two of the cluster's volume servers", plan.Source, plan.Target)
	}
	return nil
}

func moveVolume(ctx context.Context, c *cluster, job *worker.Job[move]) (outcome, error) {
	plan, m := job.Payload, &mover{cluster: c, job: job}
	if err := (target{plan.Volume}).check(); err != nil {
		return outcome{}, err
	}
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
	return done("%s is on %s", m.volume, plan.Target)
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

var plainWord = regexp.MustCompile(`^[\w.-]*$`)

// diskFlag returns an error for a name that the shell would take for more than a word.
func diskFlag(flag string, r replica) (string, error) {
	if !plainWord.MatchString(r.DiskType) {
		return "", worker.NoRetry(fmt.Errorf("the disk type %q cannot be given to weed shell", r.DiskType))
	}
	return flag + "=" + r.DiskType, nil
}

// run does without the cluster's lock, so that moves run side by side.
func (m *mover) run(ctx context.Context, r replica) error {
	disk, err := diskFlag("-disk", r)
	if err != nil {
		return err
	}
	sh, err := m.cluster.openShell(ctx)
	if err != nil {
		return err
	}
	err = sh.run(ctx, fmt.Sprintf("volume.move -noLock -volumeId %d -source %s -target %s -ioBytePerSecond %d %s",
		r.ID, m.source.address, m.target.address, m.job.Config.Int("bytes_per_second"), disk), logTo(&m.job.JobInfo, moveStages))
	if sh.close(); err == nil || errors.Is(context.Cause(ctx), worker.ErrShutdown) {
		// The next attempt at a job that is handed back tidies up.
		return err
	}
	// Each step of it has a time limit of its own.
	return errors.Join(err, m.tidy(context.WithoutCancel(ctx)))
}

func (m *mover) verify(ctx context.Context) error {
	v, err := replicasOn(ctx, m.job.Payload.Volume, m.source, m.target)
	if err == nil && (len(v) != 1 || v[0].server != m.target) {
		return fmt.Errorf("weed gave no error, but %s has not gone from %s to %s", m.volume, m.source.address, m.target.address)
	}
	return err
}
