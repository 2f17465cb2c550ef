//go:build chaos && unix

package chaos

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
)

var release1 = flag.String("release1", "", "the commit of release 1, whose loader the checks must fail; it needs git and the whole history")

func startIdle(t *testing.T, binary string) *run {
	r := &run{rig: newRig(t, binary, 3, "--lag-threshold=1500ms")}
	r.operator = r.connect(r.direct(), 20*time.Second)
	r.awaitHealed()
	return r
}

// twoBlocks is how many jobs of 10 KB make the journal longer than one file.
const twoBlocks = 1200

func (r *run) fillTwoBlocks() {
	for range twoBlocks / 50 {
		expect.Must(r.operator.SubmitBatch(r.t.Context(), slices.Repeat([]client.NewJob{{Type: "waits", Payload: strings.Repeat("x", 10_000)}}, 50)))
	}
}

func (r *run) zeroJournal(node int) {
	block := expect.Must(os.OpenFile(filepath.Join(streamFolder(r.dataDirs[node], streamNames[0]), "msgs", "1.blk"), os.O_WRONLY, 0))
	expect.Must(block.Write(make([]byte, 4096)))
	expect.NoError(r.t, block.Close())
}

// lacksIn says what a backup lacks of the default queue, as a restore into a new Muster finds it.
func lacksIn(t testing.TB, binary, path string) string {
	m := mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), NATSListen: "127.0.0.1:0"})
	var summary struct {
		Queues  []string
		Damaged map[string]string
	}
	expect.NoError(t, json.Unmarshal(expect.Must(exec.CommandContext(t.Context(), binary, "restore", path, "--json", "--server", m.Admin.NATSURL()).Output()), &summary))
	expect.Equal(t, slices.Contains(summary.Queues, "default"), true)
	expect.NoError(t, m.Admin.Close())
	return summary.Damaged["default"]
}

// zeroOneReplica wipes the start of one node's journal, and then moves the queue about and backs it up. It returns the first loss.
// The binary under test makes the backups, and the present one judges them.
func zeroOneReplica(r *run, binary, present string, rounds int) error {
	t, ctx := r.t, r.t.Context()
	r.fillTwoBlocks()
	r.nodes[1].Signal(syscall.SIGTERM)
	expect.NoError(t, r.nodes[1].Wait())
	r.zeroJournal(1)
	r.nodes[1].Start()
	r.awaitHealed()
	for range rounds {
		info := expect.Must(r.operator.QueueInfo(ctx))
		if info.Jobs.Pending != twoBlocks {
			return fmt.Errorf("the queue is served with %d jobs of %d", info.Jobs.Pending, twoBlocks)
		}
		path := filepath.Join(t.TempDir(), "all")
		if exec.CommandContext(ctx, binary, "backup", path, "--server", r.direct()).Run() != nil {
			return errors.New("a backup failed")
		}
		if lacks := lacksIn(t, present, path); lacks != "" {
			return fmt.Errorf("a backup succeeded, though %s", lacks)
		}
		expect.NoError(t, r.operator.StopAdmin(ctx, info.Owner))
		expect.Eventually(t, "another admin serves", func() bool { return expect.Must(r.operator.QueueInfo(ctx)).Owner != info.Owner })
		expect.NoError(t, r.operator.StartAdmin(ctx, info.Owner))
		r.awaitHealed()
	}
	return nil
}

func TestOneDamagedReplicaLosesNothingAndIsHealed(t *testing.T) {
	binary := testproc.Build(t)
	r := startIdle(t, binary)
	expect.NoError(t, zeroOneReplica(r, binary, binary, 4))
	expect.Contains(t, fmt.Sprint(expect.Must(r.operator.Status(t.Context())).Warnings), "MUSTER_JOURNAL_default", r.peers[1], "NATS has sent it again")
	expect.Contains(t, r.nodes[1].Output(), "found damage in the data directory")
	events := expect.Must(exec.CommandContext(t.Context(), binary, "audit", "list", "--server", r.direct()).Output())
	expect.Contains(t, string(events), "storage_damaged")
	r.checker = startChecker(t.Context(), r.rig)
	r.checkReplicas()
	expect.Equal(t, fmt.Sprint(r.checker.found()), "[]")
}

func TestALeaderThatGoesBadAsItRunsDoesNotHoldUpANewDisk(t *testing.T) {
	r := startIdle(t, testproc.Build(t))
	r.checker = startChecker(t.Context(), r.rig)
	r.fillTwoBlocks()
	bad := r.leaderOf(streamNames[0])
	r.zeroJournal(bad)
	replaced := (bad + 1) % 3
	r.nodes[replaced].Kill()
	for _, path := range expect.Must(filepath.Glob(filepath.Join(r.dataDirs[replaced], "*"))) {
		expect.NoError(t, os.RemoveAll(path))
	}
	r.nodes[replaced].Start()
	expect.Eventually(t, "the bad copy is replaced", func() bool { return strings.Contains(r.nodes[bad].Output(), "healed") })
	r.awaitHealed()
	r.checkReplicas()
	expect.Equal(t, fmt.Sprint(r.checker.found()), "[]")
	expect.Equal(t, expect.Must(r.operator.QueueInfo(t.Context())).Jobs.Pending, twoBlocks)
	expect.Contains(t, fmt.Sprint(expect.Must(r.operator.Status(t.Context())).Warnings), r.peers[bad]+" was damaged (", "of the file 1.blk cannot be read")
	expect.Equal(t, len(expect.Must(filepath.Glob(filepath.Join(r.dataDirs[bad], "damaged", "*")))), 0)
}

func TestAQueueIsRefusedWithTwoNodesOfThreeAndLeavesNothing(t *testing.T) {
	binary := testproc.Build(t)
	r := startIdle(t, binary)
	// NATS does place a stream on a node that it has seen go down.
	for _, node := range r.nodes {
		node.Kill()
	}
	r.nodes[0].Start()
	r.nodes[1].Start()
	expect.Eventually(t, "a request is refused, with the cause", func() bool {
		_, err := expect.Must(r.connect(r.direct(), 3*time.Second).In("second")).Submit(t.Context(), client.NewJob{Type: "waits"})
		expect.Error(t, err, nil)
		return strings.Contains(err.Error(), "needs 3 nodes")
	})
	expect.Equal(t, len(expect.Must(r.operator.Status(t.Context())).Queues), 1)
	expect.Eventually(t, "both admins are ready", func() bool { return probe(r.probes[0], "/readyz") == 200 && probe(r.probes[1], "/readyz") == 200 })
	expect.NoError(t, exec.CommandContext(t.Context(), binary, "backup", filepath.Join(t.TempDir(), "all"), "--server", r.direct()).Run())
	r.nodes[2].Start()
	r.awaitHealed()
	expect.Must(expect.Must(r.operator.In("second")).Submit(t.Context(), client.NewJob{Type: "waits"}))
}

func buildCommit(t *testing.T, commit string) string {
	dir := t.TempDir()
	script := `git -C ../.. archive "$0" | tar -x -C "$1" && go build -C "$1" -o muster ./cmd/muster`
	if output, err := exec.CommandContext(t.Context(), "sh", "-c", script, commit, dir).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return filepath.Join(dir, "muster")
}

func TestTheChecksFailTheLoaderOfRelease1(t *testing.T) {
	if *release1 == "" {
		t.Skip("task chaos gives -release1")
	}
	binary := buildCommit(t, *release1)
	t.Run("three replicas", func(t *testing.T) {
		err := zeroOneReplica(startIdle(t, binary), binary, testproc.Build(t), 20)
		expect.Error(t, err, nil)
		t.Log("the checker said:", err)
	})
	var failed atomic.Int32
	eachDamage(t, binary, 8, func(t *testing.T, _ string, err error) {
		if err != nil {
			failed.Add(1)
			t.Log("the checker said:", err)
		}
	})
	expect.Equal(t, failed.Load() > 0, true)
}
