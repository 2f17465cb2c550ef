//go:build unix

package process

import (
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
	return &group{cmd.Process.Pid, mark, time.Now()}, nil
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

func (g *group) terminate() { g.signal(syscall.SIGTERM) }

// kill goes round again for whatever was forked meanwhile.
func (g *group) kill() {
	for range 3 {
		g.signal(syscall.SIGKILL)
	}
}

// close ends what the program has left running.
func (g *group) close() {
	if g.signal(syscall.SIGTERM) {
		for deadline := time.Now().Add(leftoverPatience); time.Now().Before(deadline) && g.signal(0); {
			time.Sleep(20 * time.Millisecond)
		}
		g.kill()
	}
	watchdog.track(g.leader, false)
}
