//go:build unix

package process

import (
	"errors"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"github.com/muster/muster/worker/internal/shutdown"
)

// answerPatience is for a bystander that somebody has suspended.
const answerPatience = 2 * time.Second

// The bystander is an idle shell that nobody has a reason to signal, and that ends with this process. If it is told to stop, then
// so was every process of the service or the user. Nothing else can show that a program which exits with 0 has had the signal.
var bystander struct {
	mu sync.Mutex
	// shell is nil unless one is running.
	shell      *echoShell
	signaledAt time.Time
	byTERM     bool
}

// An echoShell answers each line with one.
type echoShell struct {
	process            *os.Process
	questions, answers *os.File
	ended              chan struct{}
	// err and endedAt are set before ended closes.
	err     error
	endedAt time.Time
}

func keepBystander() {
	bystander.mu.Lock()
	defer bystander.mu.Unlock()
	if bystander.shell != nil {
		select {
		case <-bystander.shell.ended:
			buryBystander()
		default:
			return
		}
	}
	bystander.shell = startEchoShell()
}

// startEchoShell returns nil if it cannot.
func startEchoShell() *echoShell {
	stdin, questions, inErr := os.Pipe()
	answers, stdout, outErr := os.Pipe()
	defer stdin.Close()
	defer stdout.Close()
	cmd := &exec.Cmd{
		Path: "/bin/sh", Args: []string{"sh", "-c", "while read -r line; do echo; done"}, Env: []string{}, Dir: "/",
		Stdin: stdin, Stdout: stdout, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if inErr != nil || outErr != nil || cmd.Start() != nil {
		_, _ = questions.Close(), answers.Close()
		return nil
	}
	s := &echoShell{process: cmd.Process, questions: questions, answers: answers, ended: make(chan struct{})}
	go awaitBystander(s, cmd)
	return s
}

// awaitBystander lasts as long as the process, so leak checks excuse it by name.
func awaitBystander(s *echoShell, cmd *exec.Cmd) {
	s.err = cmd.Wait()
	s.endedAt = time.Now()
	close(s.ended)
}

// answersNow is false if the shell has been sent a signal to stop, even one that it has not yet had the CPU to act on.
func (s *echoShell) answersNow() bool {
	line := []byte{'\n'}
	if _, err := s.questions.Write(line); err != nil || s.answers.SetReadDeadline(time.Now().Add(answerPatience)) != nil {
		return false
	}
	_, err := s.answers.Read(line)
	return err == nil
}

// buryBystander needs the lock. A kill does not change how a process that is already exiting ends.
func buryBystander() {
	s := bystander.shell
	_ = s.process.Kill() // It has most likely ended.
	<-s.ended
	_, _, bystander.shell = s.questions.Close(), s.answers.Close(), nil
	if exit, failed := errors.AsType[*exec.ExitError](s.err); failed && shutdown.EndedByStopSignal(exit) {
		bystander.signaledAt, bystander.byTERM = s.endedAt, endedByTERM(exit.ProcessState)
	}
}

// allSignaledAt is when a signal to stop last went to every process, or zero. It asks, since a program's end may be seen before the bystander's.
func allSignaledAt() (at time.Time, byTERM bool) {
	bystander.mu.Lock()
	defer bystander.mu.Unlock()
	if bystander.shell != nil && !bystander.shell.answersNow() {
		buryBystander()
	}
	return bystander.signaledAt, bystander.byTERM
}
