package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

// A server is a muster process that a test starts in a way of its own.
type server struct {
	*exec.Cmd
	site *site
}

// serve runs a shell line, in which $DEV starts `muster dev`. It has a session of its own.
func (s *site) serve(line string, prepare ...func(*exec.Cmd)) server {
	cmd := exec.CommandContext(s.t.Context(), "sh", "-c", line)
	cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Setsid: true}
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0", "ADDRESS="+s.address, "DEV=muster dev --jobs jobs.yaml --http-listen= --gpus=none --nats-listen "+s.address)
	for _, change := range prepare {
		change(cmd)
	}
	expect.NoError(s.t, cmd.Start())
	s.t.Cleanup(func() { _ = cmd.Wait() })
	return server{cmd, s}
}

func (p server) signalGroup(signals ...syscall.Signal) {
	for _, sent := range signals {
		expect.NoError(p.site.t, syscall.Kill(-p.Process.Pid, sent))
	}
}

func (s *site) file(name string) string {
	text, _ := os.ReadFile(filepath.Join(s.dir, name))
	return string(text)
}

func (s *site) awaitLog(text string) {
	s.t.Helper()
	expect.Eventually(s.t, "the log says "+text, func() bool { return strings.Contains(s.file("log"), text) })
}

func (s *site) startJob(kind string) *client.Client {
	c := s.client()
	expect.Must(c.Submit(s.t.Context(), client.NewJob{Type: kind, ID: kind}))
	s.awaitRuns(1)
	return c
}

func (s *site) openGate() {
	expect.NoError(s.t, os.WriteFile(filepath.Join(s.dir, "gate"), nil, 0o600))
}

func children(pid int) (pids []int) {
	for _, list := range expect.Must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))) {
		text, _ := os.ReadFile(list)
		for field := range strings.FieldsSeq(string(text)) {
			pids = append(pids, expect.Must(strconv.Atoi(field)))
		}
	}
	return pids
}

func TestEveryStoppingSignalLetsJobsFinish(t *testing.T) {
	t.Parallel()
	for _, sent := range []syscall.Signal{syscall.SIGQUIT, syscall.SIGINT} {
		t.Run(sent.String(), func(t *testing.T) {
			s := newSite(t)
			dev := s.serve("exec $DEV 2> log")
			s.startJob("gated")
			dev.signalGroup(syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGPIPE, syscall.SIGALRM, syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU, sent)
			s.awaitLog("stopping once")
			s.openGate()
			expect.NoError(t, dev.Wait())
			expect.Contains(t, s.file("log"), "attempt done", "not suspending")
		})
	}
}

func TestAnAdminStopsInOrderAtQUIT(t *testing.T) {
	s := newSite(t)
	admin := s.serve("exec muster admin serve --in-memory --http-listen= --nats-listen $ADDRESS 2> log")
	s.awaitLog("ready")
	admin.signalGroup(syscall.SIGQUIT)
	expect.NoError(t, admin.Wait())
}

func TestALaterSignalEndsAWorkerAtOnceUnlessItIsHUP(t *testing.T) {
	s := newSite(t)
	dev := s.serve("exec $DEV 2> log")
	s.startJob("tree")
	dev.signalGroup(syscall.SIGTERM)
	s.awaitLog("stopping once")
	for began := time.Now(); time.Since(began) < 1300*time.Millisecond; time.Sleep(50 * time.Millisecond) {
		dev.signalGroup(syscall.SIGHUP)
	}
	for _, pid := range children(dev.Process.Pid) {
		if name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)); bytes.HasPrefix(name, []byte("muster-supervisor")) {
			for _, sent := range []syscall.Signal{syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1} {
				expect.NoError(t, syscall.Kill(pid, sent))
			}
		}
	}
	dev.signalGroup(syscall.SIGTERM)
	expect.Error(t, dev.Wait(), nil, "terminated")
	for _, pid := range s.runs() {
		expect.Eventually(t, "the supervisor has killed "+pid, func() bool { return !alive(pid) })
	}
}

func TestNohupAndAClosedLogLeaveAWorkerRunningAndItsJobsAsInAShell(t *testing.T) {
	s := newSiteWith(t, faultJobs+"  mask: {run: [sh, -c, 'grep SigIgn /proc/self/status > mask']}\n")
	reader, writer, err := os.Pipe()
	expect.NoError(t, errors.Join(err, reader.Close()))
	defer writer.Close()
	dev := s.serve("trap '' HUP INT QUIT TSTP TTOU; exec $DEV", func(cmd *exec.Cmd) { cmd.Stderr = writer })
	c := s.startJob("note")
	dev.signalGroup(syscall.SIGHUP)
	expect.Must(c.Wait(t.Context(), expect.Must(c.Submit(t.Context(), client.NewJob{Type: "mask"})).ID))
	expect.Equal(t, s.file("mask"), "SigIgn:\t0000000000000000\n")
	dev.signalGroup(syscall.SIGTERM)
	expect.NoError(t, dev.Wait())
}

func TestAJobHasNoTerminalThoughItsWorkerHas(t *testing.T) {
	s := newSiteWith(t, "types: {ask: {run: 'echo x >> runs; read a < /dev/tty', policy: {retry_limit: 0}}}")
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Skip("there are no terminals:", err)
	}
	defer master.Close()
	expect.NoError(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	tty := expect.Must(os.OpenFile(fmt.Sprint("/dev/pts/", expect.Must(unix.IoctlGetUint32(int(master.Fd()), unix.TIOCGPTN))), os.O_RDWR|syscall.O_NOCTTY, 0))
	defer tty.Close()
	dev := s.serve("exec $DEV 2> log", func(cmd *exec.Cmd) { cmd.Stdin, cmd.SysProcAttr.Setctty = tty, true })
	s.startJob("ask")
	s.awaitLog("/dev/tty")
	dev.signalGroup(syscall.SIGTERM)
	expect.NoError(t, dev.Wait())
}

func TestProcess1ReapsOrphansAndKeepsExitStatuses(t *testing.T) {
	s := newSiteWith(t, `types:
  orphans:
    run: echo x >> runs; pid=$(sleep 0.05 > /dev/null & echo $!); while kill -0 $pid 2> /dev/null; do sleep 0.02; done; exit 7
    policy: {retry_limit: 0}`)
	const unshare = "unshare --map-root-user --pid --kill-child --mount-proc "
	if err := s.serve(unshare + "true").Wait(); err != nil {
		t.Skip("cannot make a PID namespace:", err)
	}
	dev := s.serve("exec " + unshare + "$DEV 2> log")
	s.startJob("orphans")
	s.awaitLog("exit status 7")
	expect.NoError(t, syscall.Kill(children(dev.Process.Pid)[0], syscall.SIGHUP))
	s.awaitLog("reloaded")
	expect.NoError(t, syscall.Kill(children(dev.Process.Pid)[0], syscall.SIGTERM))
	expect.NoError(t, dev.Wait())
}

func descendants(pid int) (pids []int) {
	for _, child := range children(pid) {
		pids = append(append(pids, child), descendants(child)...)
	}
	return pids
}

func TestJobsAreHandedBackWhenEveryProcessGetsTERM(t *testing.T) {
	s, ctx := newSiteWith(t, `types:
  traps: {run: 'trap "echo TERM >> runs; until [ -e gate ]; do sleep 0.02; done; exit 0" TERM; echo up >> runs; sleep 600 & wait'}
  leaves: {run: '(while :; do sleep 0.02; done) & echo $! > orphan; echo up >> runs'}
`), t.Context()
	s.embeddingAdmin()
	w, c := s.worker("--slots=2"), s.client()
	expect.Must(c.SubmitBatch(ctx, []client.NewJob{{Type: "traps", ID: "traps"}, {Type: "leaves", ID: "leaves"}}))
	s.awaitRuns(2)
	for _, pid := range append(descendants(w.PID()), expect.Must(strconv.Atoi(strings.TrimSpace(s.file("orphan"))))) {
		_ = syscall.Kill(pid, syscall.SIGTERM)
	}
	w.Signal(syscall.SIGTERM)
	s.awaitRuns(3)
	s.openGate()
	expect.NoError(t, w.Wait())
	for _, id := range []string{"traps", "leaves"} {
		job := expect.Must(c.Job(ctx, id))
		expect.Equal(t, fmt.Sprint(id, " ", job.State, " ", len(job.Attempts)), id+" pending 0")
	}
	expect.Equal(t, fmt.Sprint(s.runs()), "[up up TERM]")
}

func TestAJobThatExitsWith0IsHandedBackWhenEveryProcessGetsINT(t *testing.T) {
	s := newSiteWith(t, `types: {traps: {run: 'trap "exit 0" INT; echo up >> runs; while :; do sleep 0.02; done'}}`)
	s.embeddingAdmin()
	w, c := s.worker(), s.client()
	expect.Must(c.Submit(t.Context(), client.NewJob{Type: "traps", ID: "traps"}))
	s.awaitRuns(1)
	for _, pid := range append([]int{w.PID()}, descendants(w.PID())...) {
		_ = syscall.Kill(pid, syscall.SIGINT)
	}
	expect.NoError(t, w.Wait())
	expect.Equal(t, expect.Must(c.Job(t.Context(), "traps")).State, client.Pending)
}

func TestOnceSaysWhyAJobWaitsSinceNobodyCanAsk(t *testing.T) {
	s := newSiteWith(t, `types: {t: {detect: {run: echo a}, run: ["true"], policy: {gpus: 1}}}`)
	dev := s.serve("exec muster dev --jobs jobs.yaml --gpus=none --once 2> log")
	s.awaitLog("a job of t waits: it can never fit")
	dev.signalGroup(syscall.SIGTERM)
	expect.Error(t, dev.Wait(), nil)
}
