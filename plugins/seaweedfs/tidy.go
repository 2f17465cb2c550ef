package seaweedfs

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/muster/muster/worker"
)

const (
	// stillFor outlasts what a worker set off just before it was killed.
	stillFor = 3 * time.Second
	// An older server notices that a copy's caller has gone only at its next report, or at its end.
	bytesBetweenReports = 128 << 20
	slowestCopy         = 512 << 10
	// tidyTimeout allows for reading a whole volume back.
	tidyTimeout = 20 * time.Minute
)

// tidy ends a move that was cut short, and leaves the volume on one of the two servers.
// It takes a step only when two looks, some seconds apart, both call for it.
func (m *mover) tidy(ctx context.Context) error {
	m.job.Progress(5, "tidying up")
	if err := m.awaitAbandonedCopy(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, tidyTimeout, fmt.Errorf("%s could not be tidied up within %s", m.volume, tidyTimeout))
	defer cancel()
	for last := "none yet"; ; {
		if err := m.look(ctx); err != nil {
			return err
		}
		line, err := m.nextStep(m.job.Payload.ReadOnly)
		switch {
		case line+last == "":
			return err
		case line == last:
			err = m.takeStep(ctx, line)
		default:
			last, err = line, pause(ctx, stillFor)
		}
		if err != nil {
			return err
		}
	}
}

// takeStep looks once more, since the lock may have taken long.
func (m *mover) takeStep(ctx context.Context, line string) error {
	sh, err := m.cluster.lockedShell(ctx, &m.job.JobInfo)
	if err != nil {
		return err
	}
	defer sh.close()
	if err := m.look(ctx); err != nil {
		return err
	}
	if now, _ := m.nextStep(m.job.Payload.ReadOnly); now != line {
		return nil
	}
	for spare, kept := range map[*server]*server{m.source: m.target, m.target: m.source} {
		if line == deleteLine(spare, m.job.Payload.Volume) {
			if err := m.checkSpare(ctx, spare, kept); err != nil {
				return err
			}
		}
	}
	fmt.Fprintln(m.job.Log(), "a move was cut short, so:", line)
	return sh.run(ctx, line, logTo(&m.job.JobInfo))
}

// awaitAbandonedCopy waits for an older server, which would remove the files of a second copy along with the first's.
func (m *mover) awaitAbandonedCopy(ctx context.Context) error {
	original, _ := m.volume.on(m.source)
	speed := min(cmp.Or(m.job.Config.Int("bytes_per_second")/2, slowestCopy), slowestCopy)
	deadline := time.Now().Add(2*stillFor + time.Duration(min(original.Size, bytesBetweenReports)/speed)*time.Second)
	for !m.target.version.cleansUp() && time.Now().Before(deadline) {
		if _, arrived := m.volume.on(m.target); arrived {
			return nil
		}
		if err := cmp.Or(pause(ctx, time.Second), m.look(ctx)); err != nil {
			return err
		}
	}
	return nil
}

// nextStep returns a line for the shell, or "" when there is nothing to do or nothing safe.
func (s moveState) nextStep(wasReadOnly bool) (string, error) {
	original, atSource := s.volume.on(s.source)
	copied, atTarget := s.volume.on(s.target)
	on := func(at *server) string { return fmt.Sprintf(" -node %s -volumeId %d", at.address, original.ID) }
	switch {
	case !atSource:
		return "", nil
	case !atTarget || len(s.volume) <= original.ReplicaPlacement.copies():
		if original.ReadOnly && !wasReadOnly {
			return "volume.mark -writable" + on(s.source), nil
		}
		return "", nil
	case !original.ReadOnly || !original.sameContents(copied):
		return "", worker.NoRetry(fmt.Errorf("a move that was cut short left %s on both %s and %s, and either may have writes that the other lacks: "+
			"compare them with volume.check.disk, and remove one with volume.delete", s.volume, s.source.address, s.target.address))
	case s.target.version.cleansUp():
		return deleteLine(s.source, original.ID), nil
	// An older server goes on serving an abandoned copy whose files it has removed, so there the copy must go.
	case !copied.ReadOnly:
		return "volume.mark -readonly" + on(s.target), nil
	}
	return deleteLine(s.target, original.ID), nil
}

func deleteLine(from *server, id uint32) string {
	return fmt.Sprintf("volume.delete -node %s -volumeId %d", from.address, id)
}

func (r replica) sameContents(other replica) bool {
	return r.Size == other.Size && r.FileCount == other.FileCount && r.DeleteCount == other.DeleteCount && r.CompactRevision == other.CompactRevision
}
