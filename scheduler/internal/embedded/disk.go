package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/storefiles"
)

const (
	lookEvery = 200 * time.Millisecond
	// probeSize is how much must fit on the disk for the server to start.
	probeSize = 1 << 20
	probeFile = "muster.probe"
	// fastestFill is in bytes a second.
	fastestFill = 256 << 20
	// The Raft logs may take one part in logShare of the limit before they are cut early.
	logShare = 16
	// A server that fails again at once is restarted less and less often, up to this.
	longestRestartPause = 8 * time.Second
)

// Capacity is the size of the data directory's file system, or the most there can be if it has none.
func (s *Server) Capacity() int64 {
	if _, total, err := diskSpace(s.config.DataDir); s.dir != nil && err == nil && total > 0 {
		return total
	}
	return math.MaxInt64
}

// Trouble says why the server cannot store, or is nil.
func (s *Server) Trouble() error {
	if trouble := s.trouble.Load(); trouble != nil {
		return *trouble
	}
	return nil
}

// probe fails unless the disk takes a write, whatever it says of its room: a quota would not show there.
func (s *Server) probe() error {
	path := filepath.Join(s.config.DataDir, probeFile)
	defer os.Remove(path)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(make([]byte, probeSize))
	return errors.Join(err, file.Sync(), file.Close())
}

// revive restarts the server after a write has failed, once the disk takes writes again. NATS itself never forgets such an error.
func (s *Server) revive(ctx context.Context) {
	var pause time.Duration
	var restartedAt time.Time
	for wake.After(ctx, lookEvery) {
		running, trouble := s.running(), s.Trouble()
		if trouble == nil && !running.JetStreamEnabled() {
			trouble = errors.New("JetStream has stopped")
		}
		// A restart by someone else looks like trouble too.
		if trouble == nil || s.restarting.Load() || running != s.running() {
			continue
		}
		s.failed(trouble)
		s.config.Log.Error("the NATS server cannot store, and will be restarted once the disk takes writes", "cause", trouble)
		if pause = min(2*pause+lookEvery, longestRestartPause); time.Since(restartedAt) > 2*longestRestartPause {
			pause = 0
		}
		if !wake.After(ctx, pause) || s.awaitRoom(ctx) != nil || s.Restart() != nil {
			return
		}
		restartedAt = time.Now()
		s.config.Log.Info("the NATS server stores again")
	}
}

func (s *Server) failed(cause error) { s.trouble.CompareAndSwap(nil, &cause) }

func (s *Server) awaitRoom(ctx context.Context) error {
	complaint := &wake.Complaint{Log: s.config.Log, Message: "waiting for the disk to take writes"}
	for s.dir != nil {
		err := s.probe()
		if err == nil {
			break
		}
		s.failed(err)
		if complaint.Note(err); !wake.After(ctx, lookEvery) {
			return errors.Join(context.Cause(ctx), err)
		}
	}
	return nil
}

// WatchDisk reports on the data directory until ctx ends, and keeps the Raft logs to their share of a limit.
func (s *Server) WatchDisk(ctx context.Context, limit int64, report func(asOf time.Time, used, free, reserve int64)) {
	if s.dir == nil {
		return
	}
	logs := &storefiles.Watch{Dir: s.files, Whole: storage.LogStream, Ends: storage.CompletionsPrefix}
	meter := &storefiles.Meter{Dir: s.files}
	var size storefiles.Size
	var asOf, measureAt time.Time
	for more := true; more; more = wake.After(ctx, lookEvery) {
		if began := time.Now(); began.After(measureAt) && s.Trouble() == nil && s.changing.TryLock() {
			size, asOf = meter.Measure(), began
			_ = logs.Note() // Without it, a lost file of logs may go unnoticed.
			// Many files are counted less often, as long as the rest of the limit cannot be filled meanwhile.
			took, fillsIn := time.Since(began), time.Duration((limit-size.Total)/fastestFill)*time.Second
			measureAt = time.Now().Add(max(2*took, min(20*took, fillsIn)))
			s.cutLogs(size.Logs, limit/logShare)
			s.changing.Unlock()
		}
		free, total, err := diskSpace(s.config.DataDir)
		if err != nil || total == 0 {
			free, total = math.MaxInt64, math.MaxInt64
		}
		report(asOf, size.Total, free, min(max(limit/16, 8<<20), 256<<20, total/8))
	}
}

// cutLogs has snapshots take the place of the longest Raft logs. NATS would let each grow to 8 MiB.
func (s *Server) cutLogs(sizes map[string]int64, most int64) {
	var total int64
	for _, size := range sizes {
		total += size
	}
	if total <= most {
		return
	}
	for _, group := range slices.SortedFunc(maps.Keys(sizes), func(a, b string) int { return cmp.Compare(sizes[b], sizes[a]) }) {
		var err error
		if group == storefiles.MetaGroup {
			err = s.running().JetStreamSnapshotMeta()
		} else {
			err = s.running().JetStreamSnapshotStream(server.DEFAULT_GLOBAL_ACCOUNT, s.files.StreamOf(group))
		}
		if err != nil {
			s.config.Log.Debug("a Raft log will be cut later", "error", fmt.Errorf("%s: %w", group, err))
		}
		if total -= sizes[group]; total <= most/2 {
			return
		}
	}
}

// Keep saves the files of a queue as they are, and returns every folder that has damaged files of it.
func (s *Server) Keep(queue string) ([]string, error) {
	if s.dir == nil {
		return nil, nil
	}
	return s.files.Keep(storage.StreamsOf(queue))
}
