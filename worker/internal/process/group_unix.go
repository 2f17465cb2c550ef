//go:build unix

package process

import (
	"os"
	"os/exec"
	"syscall"
	"time"
)

// A group is a program's process group, and on Linux also those that have left
// it and still carry its mark in their environment.
type group struct {
	leader int
	mark   string
	began  time.Time
	// meter is nil unless the program is measured.
	meter *meter
}

func shell(script string) *exec.Cmd {
	return exec.Command("/bin/sh", "-c", script) //nolint:noctx // Running the user's script is the point.
}

func start(cmd *exec.Cmd) (*group, error) {
	mark, err := watchdog.newMark()
	if err != nil {
		return nil, err
	}
	cmd.Env, cmd.SysProcAttr = append(cmd.Env[:len(cmd.Env):len(cmd.Env)], mark), attributes()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	watchdog.track(cmd.Process.Pid, true)
	return &group{leader: cmd.Process.Pid, mark: mark, began: time.Now()}, nil
}

// signal reports whether any process was there to get it.
func (g *group) signal(signal syscall.Signal) bool {
	found := syscall.Kill(-g.leader, signal) == nil
	for _, pid := range marked(g.mark+"\x00", g.leader, time.Since(g.began)) {
		if pgid, err := syscall.Getpgid(pid); err == nil && pgid != g.leader {
			found = syscall.Kill(pid, signal) == nil || found
		}
	}
	return found
}

func (g *group) measure(spec Spec) { g.meter = newMeter(g, spec) }

func (g *group) terminate() {
	if g.meter != nil {
		g.meter.beforeSignal()
	}
	g.signal(syscall.SIGTERM)
}

// kill goes round again for whatever was forked meanwhile.
func (g *group) kill() {
	for range 3 {
		g.signal(syscall.SIGKILL)
	}
}

// close ends what the program has left running, and returns what all of it used.
func (g *group) close(state *os.ProcessState) Usage {
	if g.signal(0) {
		g.terminate()
		for deadline := time.Now().Add(leftoverPatience); time.Now().Before(deadline) && g.signal(0); {
			time.Sleep(20 * time.Millisecond)
		}
		g.kill()
	}
	if watchdog.track(g.leader, false); g.meter == nil {
		return Usage{}
	}
	return g.meter.finish(state)
}
