//go:build unix

package process

import (
	"os"
	"os/exec"
	"slices"
	"syscall"
	"time"
)

// A group is a program's process group, and on Linux also those that have left
// it and are still in its session, or carry its mark in their environment.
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
	keepBystander()
	mark, err := watchdog.newMark()
	if err != nil {
		return nil, MachineFault.Wrap(err)
	}
	cmd.Env, cmd.SysProcAttr = append(cmd.Env[:len(cmd.Env):len(cmd.Env)], mark), attributes()
	if err := withDefaultSignals(cmd.Start); err != nil {
		return nil, err
	}
	watchdog.track(cmd.Process.Pid, true)
	return &group{leader: cmd.Process.Pid, mark: mark, began: time.Now()}, nil
}

// Shield keeps from a command the signals that a terminal sends to this process's group.
func Shield(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} }

func (g *group) signal(signals ...syscall.Signal) {
	// The search comes first, so that it cannot find what a handler of the signal starts.
	targets := slices.DeleteFunc(g.pids(), func(pid int) bool {
		pgid, err := syscall.Getpgid(pid)
		return err != nil || pgid == g.leader
	})
	for _, pid := range append(targets, -g.leader) {
		for _, signal := range signals {
			_ = syscall.Kill(pid, signal) // It may have ended.
		}
	}
}

func (g *group) measure(spec Spec) { g.meter = newMeter(g, spec) }

func (g *group) terminate() {
	if g.meter != nil {
		g.meter.beforeSignal()
	}
	// A process that is suspended acts on TERM only once it continues.
	g.signal(syscall.SIGTERM, syscall.SIGCONT)
}

// kill goes round again for whatever was forked meanwhile.
func (g *group) kill() {
	for range 3 {
		g.signal(syscall.SIGKILL)
	}
}

// close returns what all of the group used.
func (g *group) close(state *os.ProcessState) Usage {
	if watchdog.track(g.leader, false); g.meter == nil {
		return Usage{}
	}
	return g.meter.finish(state)
}
