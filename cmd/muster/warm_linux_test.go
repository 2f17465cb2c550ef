package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

// Each process notes its pid, and gives it as each result. A job with the word "gated" waits for the gate.
const warmJobs = `types:
  one: &warm
    warm: true
    run: |
      echo $$ >> runs
      while IFS= read -r request; do
        id=${request#*:}; id=${id%%,*}
        case $request in *gated*) sleep 600 & echo $! >> runs; until [ -e gate ]; do sleep 0.02; done; kill $!;; esac
        echo "{\"id\":$id,\"result\":$$}" > "$MUSTER_REPLIES"
      done < "$MUSTER_REQUESTS"
      echo $$ >> farewells
  two: {<<: *warm}
  cold: {run: 'for pid in $(cat runs); do ! kill -0 $pid 2>/dev/null || exit 1; done'}
`

func resultOf(t *testing.T, c *client.Client, job client.NewJob) string {
	t.Helper()
	ended := expect.Must(c.Wait(t.Context(), expect.Must(c.Submit(t.Context(), job)).ID))
	expect.Equal(t, ended.Error, "")
	return string(ended.Result)
}

func TestWarmProcessesStartOnDemandAndEndWithTheirWorker(t *testing.T) {
	s := newSiteWith(t, warmJobs)
	s.embeddingAdmin()
	w, c := s.worker("--slots=3"), s.client()
	expect.Must(c.SubmitBatch(t.Context(), slices.Repeat([]client.NewJob{{Type: "one", Batch: "b"}}, 300)))
	expect.Equal(t, expect.Must(c.WaitBatch(t.Context(), "b")).Jobs.Completed, 300)
	expect.Equal(t, len(s.runs()) <= 3, true)
	w.Signal(syscall.SIGTERM)
	expect.NoError(t, w.Wait())
	expect.Contains(t, s.file("farewells"), s.runs()...)
}

func TestNoWarmProcessOutlivesAWorkerThatIsKilled(t *testing.T) {
	s := newSiteWith(t, warmJobs)
	s.embeddingAdmin()
	w, c := s.worker("--slots=2"), s.client()
	resultOf(t, c, client.NewJob{Type: "one"})
	expect.Must(c.Submit(t.Context(), client.NewJob{Type: "two", Payload: "gated"}))
	s.awaitRuns(3)
	w.Kill()
	for _, pid := range s.runs() {
		expect.Eventually(t, "process "+pid+" is gone", func() bool { return !alive(pid) })
	}
}

func TestAWarmJobIsHandedBackWhenEveryProcessGetsTERM(t *testing.T) {
	s := newSiteWith(t, warmJobs)
	s.embeddingAdmin()
	w, c := s.worker(), s.client()
	expect.Must(c.Submit(t.Context(), client.NewJob{Type: "one", ID: "gated"}))
	s.awaitRuns(2)
	for _, pid := range append(descendants(w.PID()), w.PID()) {
		_ = syscall.Kill(pid, syscall.SIGTERM)
	}
	expect.NoError(t, w.Wait())
	expect.Equal(t, expect.Must(c.Job(t.Context(), "gated")).State, client.Pending)
}

func TestHUPGivesTheNextJobsNewProcessesAndLetsARunningOneFinish(t *testing.T) {
	t.Parallel()
	for name, line := range map[string]string{"plain": "exec $DEV --slots=2 2> log", "nohup": "trap '' HUP; exec $DEV --slots=2 2> log"} {
		t.Run(name, func(t *testing.T) {
			s := newSiteWith(t, warmJobs)
			dev, c := s.serve(line), s.client()
			idle := resultOf(t, c, client.NewJob{Type: "one"})
			expect.Must(c.Submit(t.Context(), client.NewJob{Type: "two", ID: "gated"}))
			s.awaitRuns(3)
			dev.signalGroup(syscall.SIGHUP)
			expect.Eventually(t, "the idle process is gone", func() bool { return !alive(idle) })
			s.openGate()
			busy := string(expect.Must(c.Wait(t.Context(), "gated")).Result)
			expect.Equal(t, busy, s.runs()[1])
			expect.Equal(t, resultOf(t, c, client.NewJob{Type: "two"}) != busy, true)
		})
	}
}

func TestAWorkerReloadsAtHUPAndStillLetsJobsFinishAndStopsWhenItsTerminalCloses(t *testing.T) {
	s := newSite(t)
	terminal := expect.Must(os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0))
	expect.NoError(t, unix.IoctlSetPointerInt(int(terminal.Fd()), unix.TIOCSPTLCK, 0))
	path := filepath.Join("/dev/pts", fmt.Sprint(expect.Must(unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPTN))))
	inside := expect.Must(os.OpenFile(path, os.O_RDWR|syscall.O_NOCTTY, 0))
	defer inside.Close()
	dev := s.serve("exec env --default-signal=HUP $DEV 2> log", func(cmd *exec.Cmd) { cmd.Stdin, cmd.SysProcAttr.Setctty = inside, true })
	s.startJob("gated")
	dev.signalGroup(syscall.SIGHUP)
	s.awaitLog("reloaded")
	expect.NoError(t, terminal.Close())
	s.awaitLog("stopping once")
	s.openGate()
	expect.NoError(t, dev.Wait())
	expect.Contains(t, s.file("log"), "attempt done")
}

func TestAWarmProcessKeepsItsGPUUntilAnotherJobNeedsIt(t *testing.T) {
	s := newSiteWith(t, warmJobs)
	s.embeddingAdmin()
	s.worker("--slots=4", "--gpus=0,1")
	c := s.client()
	for range 3 {
		resultOf(t, c, client.NewJob{Type: "one", GPUs: 1})
		resultOf(t, c, client.NewJob{Type: "two", GPUs: 1})
	}
	expect.Equal(t, len(s.runs()), 2)
	resultOf(t, c, client.NewJob{Type: "cold", GPUs: 2})
}
