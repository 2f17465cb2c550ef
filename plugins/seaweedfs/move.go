package seaweedfs

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/muster/muster/worker"
)

// tidyTimeout bounds what a move that was stopped does to leave the volume usable.
const tidyTimeout = 20 * time.Second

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
	*cluster
	job            *worker.Job[move]
	source, target *server
}

func moveVolume(ctx context.Context, c *cluster, job *worker.Job[move]) (outcome, error) {
	plan := job.Payload
	if err := (target{plan.Volume}).check(); err != nil {
		return outcome{}, err
	}
	job.Progress(0, "checking")
	t, err := c.survey(ctx)
	if err != nil {
		return outcome{}, err
	}
	m := &mover{cluster: c, job: job, source: t.server(plan.Source), target: t.server(plan.Target)}
	if m.source == nil || m.target == nil || m.source == m.target {
		return outcome{}, fmt.Errorf("%q and %q are not two of the cluster's volume servers", plan.Source, plan.Target)
	}
	v := t.volumes[plan.Volume]
	original, atSource := v.on(m.source)
	_, atTarget := v.on(m.target)
	switch {
	case !atSource && atTarget:
		return skipped("%s is on %s already", v, plan.Target)
	case !atSource:
		return skipped("volume %d is no longer on %s", plan.Volume, plan.Source)
	case atTarget && len(v) == original.ReplicaPlacement.copies()+1 && original.ReadOnly:
		err = m.tidy(ctx)
	case original.ReadOnly && !plan.ReadOnly && job.Attempt == 1:
		return skipped("%s has been made read-only since the plan", v)
	default:
		if why := whyNotMove(original, v, m.target, job.Config); why != "" {
			return outcome{Summary: fmt.Sprintf("%s %s", v, why)}, m.thawAfterEarlierAttempt(ctx, original)
		}
		err = m.run(ctx, original)
	}
	if err == nil {
		job.Progress(95, "verifying")
		err = await(ctx, func() error { return m.verify(ctx) })
	}
	if err != nil {
		return outcome{}, err
	}
	return done("%s is on %s", v, plan.Target)
}

func whyNotMove(r replica, v volume, to *server, config worker.Values) string {
	source, target := shelfOf(r.server, diskType(r.DiskType)), shelfOf(to, diskType(r.DiskType))
	switch {
	case source == nil || target == nil:
		return "would find no disk of its type"
	case !target.relieves(source):
		return "would no longer even the load by moving"
	}
	return target.whyNotTake(r, v, config)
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
	sh, err := m.openShell(ctx)
	if err != nil {
		return err
	}
	err = sh.run(ctx, fmt.Sprintf("volume.move -noLock -volumeId %d -source %s -target %s -ioBytePerSecond %d %s",
		r.ID, m.source.address, m.target.address, m.job.Config.Int("bytes_per_second"), disk), logTo(&m.job.JobInfo, moveStages))
	if sh.close(); err == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTimeout)
	defer cancel()
	return errors.Join(err, m.tidy(ctx))
}

func (m *mover) thawAfterEarlierAttempt(ctx context.Context, r replica) error {
	if m.job.Attempt == 1 || !r.ReadOnly {
		return nil
	}
	return m.tidy(ctx)
}

// tidy ends a move that was cut short: forwards if the copy is whole, and backwards if there is none.
func (m *mover) tidy(ctx context.Context) error {
	sh, err := m.lockedShell(ctx, &m.job.JobInfo)
	if err != nil {
		return err
	}
	defer sh.close()
	v, err := replicasOn(ctx, m.job.Payload.Volume, m.source, m.target)
	if err != nil {
		return err
	}
	line, err := tidyLine(v, m.source, m.target, m.job.Payload.ReadOnly)
	if line == "" {
		return err
	}
	fmt.Fprintln(m.job.Log(), "the move was cut short, so:", line)
	return sh.run(ctx, line, logTo(&m.job.JobInfo, nil))
}

func tidyLine(v volume, source, target *server, wasReadOnly bool) (string, error) {
	original, atSource := v.on(source)
	copied, atTarget := v.on(target)
	switch {
	case !atSource || !atTarget && (wasReadOnly || !original.ReadOnly):
		return "", nil
	case !atTarget && !target.dropsAbandonedCopies():
		return "", fmt.Errorf("%s stays read-only on %s, since %s may yet finish its copy: if it does not, use volume.mark -writable", v, source.address, target.address)
	case !atTarget:
		return fmt.Sprintf("volume.mark -writable -node %s -volumeId %d", source.address, original.ID), nil
	case original.ReadOnly && original.sameContents(copied):
		return fmt.Sprintf("volume.delete -node %s -volumeId %d", source.address, original.ID), nil
	}
	return "", worker.NoRetry(fmt.Errorf("a move that was cut short left %s on both %s and %s, and either may have writes that the other lacks: "+
		"compare them with volume.check.disk, and remove one with volume.delete", v, source.address, target.address))
}

func (r replica) sameContents(other replica) bool {
	return r.Size == other.Size && r.FileCount == other.FileCount && r.DeleteCount == other.DeleteCount && r.CompactRevision == other.CompactRevision
}

func (m *mover) verify(ctx context.Context) error {
	v, err := replicasOn(ctx, m.job.Payload.Volume, m.source, m.target)
	if err == nil && (len(v) != 1 || v[0].server != m.target) {
		return fmt.Errorf("weed gave no error, but volume %d has not gone from %s to %s", m.job.Payload.Volume, m.source.address, m.target.address)
	}
	return err
}
