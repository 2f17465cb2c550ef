//go:build unix

package process

import (
	"errors"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"github.com/muster/muster/worker/internal/shutdown"
)

// The bystander is an idle shell that nobody has a reason to signal, and that ends with this process. If it is told to stop, then
// so was every process of the service or the user. Nothing else can show that a program which exits with 0 has had the signal.
var bystander struct {
	mu         sync.Mutex
	running    bool
	signaledAt time.Time
	byTERM     bool
}

func keepBystander() {
	bystander.mu.Lock()
	defer bystander.mu.Unlock()
	if bystander.running {
		return
	}
	cmd := &exec.Cmd{Path: "/bin/sh", Args: []string{"sh", "-c", "read -r line"}, Env: []string{}, Dir: "/", SysProcAttr: &syscall.SysProcAttr{Setsid: true}}
	// Wait closes the pipe, which until then is held by cmd.
	if _, err := cmd.StdinPipe(); err != nil || cmd.Start() != nil {
		return
	}
	bystander.running = true
	go awaitBystander(cmd)
}

func awaitBystander(cmd *exec.Cmd) {
	exit, failed := errors.AsType[*exec.ExitError](cmd.Wait())
	bystander.mu.Lock()
	defer bystander.mu.Unlock()
	if bystander.running = false; failed && shutdown.EndedByStopSignal(exit) {
		bystander.signaledAt, bystander.byTERM = time.Now(), endedByTERM(cmd.ProcessState)
	}
}

// allSignaledAt is when a signal to stop last went to every process, or zero.
func allSignaledAt() (at time.Time, byTERM bool) {
	bystander.mu.Lock()
	defer bystander.mu.Unlock()
	return bystander.signaledAt, bystander.byTERM
}
