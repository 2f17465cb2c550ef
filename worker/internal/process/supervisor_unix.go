//go:build unix

package process

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/nats-io/nuid"
	"golang.org/x/sys/unix"
)

// The supervisor is this binary started again. It reads the ids of process
// groups from a pipe, and kills them when the pipe ends, which it does however
// the worker dies.
const (
	supervisorName = "muster-supervisor"
	scratchPrefix  = "muster-jobs-"
	// readyDescriptor is where the supervisor says that signals no longer end it.
	readyDescriptor = 3
	// readyPatience is for a binary whose other packages are slow to initialize.
	readyPatience = time.Second
)

func init() { //nolint:gochecknoinits // Any program that runs command jobs must be able to be the supervisor.
	if len(os.Args) == 3 && os.Args[0] == supervisorName {
		// What stops a worker may be sent to its whole cgroup, or to every process of its user.
		signal.Ignore(syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGABRT, syscall.SIGPIPE)
		_, _ = os.NewFile(readyDescriptor, "ready").WriteString("\n") // The worker may have gone.
		supervise(unhurried{os.Stdin}, os.Args[1], os.Args[2])
		os.Exit(0)
	}
}

// unhurried reads a pipe seldom, unless it has ended. So a job that starts or ends wakes no process.
type unhurried struct{ pipe *os.File }

func (u unhurried) Read(into []byte) (int, error) {
	const pauseMillis = 20
	// With no events asked for, only the pipe's end cuts this short.
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(u.pipe.Fd())}}, pauseMillis)
	return u.pipe.Read(into)
}

func supervise(pipe io.Reader, id, scratch string) {
	groups := map[int]bool{}
	for lines := bufio.NewScanner(pipe); lines.Scan(); {
		// A negative id says that the group has ended.
		if leader, _ := strconv.Atoi(lines.Text()); leader > 1 {
			groups[leader] = true
		} else {
			delete(groups, -leader)
		}
	}
	for leader := range groups {
		_ = syscall.Kill(-leader, syscall.SIGKILL)
	}
	for range 3 {
		for _, pid := range marked(markVariable + "=" + id + ".") {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}
	if filepath.Base(scratch) == scratchPrefix+id {
		_ = RemoveScratch(scratch)
	}
}

// watchdog is the worker's end of the pipe. There is one for the whole process.
var watchdog = supervisor{id: nuid.Next(), groups: map[int]bool{}}

type supervisor struct {
	id string

	mu     sync.Mutex
	cmd    *exec.Cmd
	pipe   io.WriteCloser
	groups map[int]bool
	marks  int
}

func (s *supervisor) scratch() string { return filepath.Join(os.TempDir(), scratchPrefix+s.id) }

// Scratch makes a directory for one program. It is removed even if this process is killed.
func Scratch() (dir string, err error) {
	// The folder above is made only once a supervisor runs.
	if dir, err = os.MkdirTemp(watchdog.scratch(), ""); err == nil {
		return dir, nil
	}
	if _, err = watchdog.newMark(); err == nil {
		err = os.MkdirAll(watchdog.scratch(), 0o700)
	}
	if err == nil {
		dir, err = os.MkdirTemp(watchdog.scratch(), "")
	}
	return dir, MachineFault.Wrap(err)
}

// Mark returns an environment entry for [Spec.RunsAs]. The name must be unique on the machine.
// If this process dies, those that have the entry are killed, as far as its user may.
func Mark(name string) string { return markVariable + "=" + watchdog.id + "." + name }

// newMark returns an environment entry for one program, once a supervisor is running.
func (s *supervisor) newMark() (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.marks++
	return fmt.Sprintf("%s=%s.%d", markVariable, s.id, s.marks), s.tell(0)
}

// leads reports whether a process id is that of a program which this process runs.
func (s *supervisor) leads(pid int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.groups[pid]
}

func (s *supervisor) track(leader int, live bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.groups[leader] = true; !live {
		delete(s.groups, leader)
		leader = -leader
	}
	_ = s.tell(leader) // The next program's start reports it.
}

// tell starts a supervisor if there is none, or it has been killed.
func (s *supervisor) tell(leader int) error {
	if s.cmd != nil {
		if _, err := fmt.Fprintln(s.pipe, leader); err == nil {
			return nil
		}
		_ = s.cmd.Wait()
		s.cmd = nil
	}
	err := s.start()
	if errors.Is(err, io.EOF) {
		err = s.start() // A signal came before it was ready.
	}
	if err != nil {
		return fmt.Errorf("cannot start the process that supervises jobs: %w", err)
	}
	for live := range s.groups {
		_, writeErr := fmt.Fprintln(s.pipe, live)
		err = errors.Join(err, writeErr)
	}
	return err
}

func (s *supervisor) start() error {
	path, err := self()
	if err != nil {
		return err
	}
	ready, theirs, err := os.Pipe()
	if err != nil {
		return err
	}
	defer ready.Close()
	// In a session of its own, it is spared what is sent to the worker's group.
	cmd := &exec.Cmd{Path: path, Args: []string{supervisorName, s.id, s.scratch()}, Env: []string{}, ExtraFiles: []*os.File{theirs}, SysProcAttr: &syscall.SysProcAttr{Setsid: true}}
	if s.pipe, err = cmd.StdinPipe(); err == nil {
		err = cmd.Start()
	}
	if _ = theirs.Close(); err != nil {
		return err
	}
	_ = ready.SetReadDeadline(time.Now().Add(readyPatience))
	if _, err := ready.Read(make([]byte, 1)); errors.Is(err, io.EOF) {
		return errors.Join(err, s.pipe.Close(), cmd.Wait())
	}
	s.cmd = cmd
	return nil
}
