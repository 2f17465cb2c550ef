package signals

import (
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// cleanUpPatience is for the supervisor of a worker's jobs, which would be killed when process 1 exits.
const cleanUpPatience = 2 * time.Second

// childStart is how long HUP is held back, since it would end a child that has yet to catch it.
const childStart = time.Second

// ActAsInit does nothing unless this is process 1, which inherits every orphan. It then runs the same
// command again as its child, passes signals on, reaps all that end, and returns the child's exit status.
// In a single process, the reaping would take exit statuses that os/exec is waiting for.
func ActAsInit() (status int, acted bool) {
	if os.Getpid() != 1 {
		return 0, false
	}
	binary, err := os.Executable()
	if err != nil {
		binary = os.Args[0]
	}
	passed, ended := make(chan os.Signal, 8), make(chan os.Signal, 1)
	signal.Notify(passed, append(stopping(), syscall.SIGABRT)...)
	defer signal.Stop(passed)
	signal.Notify(ended, syscall.SIGCHLD)
	defer signal.Stop(ended)
	child, err := syscall.ForkExec(binary, os.Args, &syscall.ProcAttr{Env: os.Environ(), Files: []uintptr{0, 1, 2}})
	if err != nil {
		return 0, false // To leave zombies is better than not to run.
	}
	// Under nohup the child has inherited that, and a worker still reloads.
	signal.Notify(passed, syscall.SIGHUP)
	started := time.Now().Add(childStart)
	var giveUp, heldHUP <-chan time.Time
	for {
		var how syscall.WaitStatus
		switch pid, err := syscall.Wait4(-1, &how, syscall.WNOHANG, nil); {
		case errors.Is(err, syscall.ECHILD):
			return status, true
		case pid == child && giveUp == nil:
			if status, giveUp = how.ExitStatus(), time.After(cleanUpPatience); how.Signaled() {
				status = statusOf(how.Signal())
			}
		case pid == 0:
			select {
			case s := <-passed:
				if early := time.Until(started); s == syscall.SIGHUP && early > 0 {
					heldHUP = time.After(early)
				} else {
					_ = syscall.Kill(child, s.(syscall.Signal)) // It may have ended.
				}
			case <-heldHUP:
				_ = syscall.Kill(child, syscall.SIGHUP) // Likewise.
			case <-ended:
			case <-giveUp:
				return status, true
			}
		}
	}
}
