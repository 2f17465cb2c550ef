//go:build unix

package process

import (
	"os/exec"
	"sync"
	"syscall"
	"time"
)

// The bystander is an idle shell that nobody has a reason to signal, and that ends with this process. If it gets TERM, then
// so did every process of the service or the user. Nothing else can show that a program which exits with 0 has had the signal.
var bystander struct {
	mu         sync.Mutex
	running    bool
	signaledAt time.Time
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
	_ = cmd.Wait()
	bystander.mu.Lock()
	defer bystander.mu.Unlock()
	if bystander.running = false; endedByTERM(cmd.ProcessState) {
		bystander.signaledAt = time.Now()
	}
}

// allSignaledAt is when TERM last went to every process, or zero.
func allSignaledAt() time.Time {
	bystander.mu.Lock()
	defer bystander.mu.Unlock()
	return bystander.signaledAt
}
