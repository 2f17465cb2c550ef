package seaweedfs

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/command"
)

const (
	// connectTimeout outlasts one master that is down and does not refuse.
	connectTimeout = 30 * time.Second
	unlockTimeout  = 5 * time.Second
	longestLine    = 1 << 20
)

// A shell is a running `weed shell`, which takes one line at a time.
type shell struct {
	input *os.File
	// output is closed when the program has ended, and then err says how.
	output chan string
	err    error
	stop   context.CancelFunc
	locked bool
}

// openShell returns one that has reached the leader. Until then it reads no line, and tries for ever.
func (c *cluster) openShell(ctx context.Context) (*shell, error) {
	s, err := c.startShell(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, connectTimeout, fmt.Errorf("weed shell did not reach the leader of %s within %s: it needs the gRPC port, which is %d above, and %s",
		strings.Join(c.masters, ", "), connectTimeout, grpcPortOffset, securityAdvice))
	defer cancel()
	if err := s.run(ctx, "", func(string) {}); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// startShell starts one that outlasts ctx, so that closing it can still free the lock.
func (c *cluster) startShell(ctx context.Context) (*shell, error) {
	stdin, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &shell{input: input, output: make(chan string), stop: stop}
	printed, printing := io.Pipe()
	go func() {
		defer stdin.Close()
		program := command.Program{Args: []string{"weed", "shell", "-master=" + strings.Join(c.masters, ",")}, Stdin: stdin, Output: printing}
		printing.CloseWithError(program.Run(ctx))
	}()
	go func() {
		defer close(s.output)
		lines := bufio.NewScanner(printed)
		for lines.Buffer(nil, longestLine); lines.Scan(); {
			s.output <- lines.Text()
		}
		s.err = cmp.Or(lines.Err(), errors.New("exit status 0"))
		stop()
		_, _ = io.Copy(io.Discard, printed) // This waits for the end of one that is stopped for too long a line.
	}()
	return s, nil
}

var errShellEnded = errors.New("weed shell has ended")

// run gives hear each line that a command prints, and returns the error that it printed, if any.
// A command can also do nothing and print no error, so callers look at the cluster afterwards.
func (s *shell) run(ctx context.Context, line string, hear func(string)) (err error) {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	// The shell has no echo, but it names a command that it does not know.
	marker := "muster." + rand.Text()
	_, _ = fmt.Fprintf(s.input, "%s\n%s\n", line, marker) // If the shell has ended, its output says why.
	for last := ""; ; {
		select {
		case <-ctx.Done():
			s.locked = false
			s.stop()
			return context.Cause(ctx)
		case text, open := <-s.output:
			if !open {
				return fmt.Errorf("%w (%w) after it printed %q", errShellEnded, s.err, last)
			}
			text, ended := strings.CutSuffix(text, "unknown command: "+marker)
			if text = withoutPrompts(text); text != "" {
				last = text
				hear(text)
			}
			if err == nil && complains(text) {
				err = fmt.Errorf("%s: %s", line, strings.TrimPrefix(text, "error: "))
			}
			if ended {
				return err
			}
		}
	}
}

func withoutPrompts(text string) string {
	for strings.HasPrefix(text, "> ") {
		text = text[2:]
	}
	return text
}

func complains(text string) bool {
	for _, start := range []string{"error: ", "unknown command: ", "flag provided but not defined: ", "flag needs an argument: ", "invalid value ", "invalid boolean value "} {
		if strings.HasPrefix(text, start) {
			return true
		}
	}
	return false
}

// close frees the lock, which would otherwise stay held for some seconds, and ends the program.
// It may be called again.
func (s *shell) close() {
	if s.locked {
		ctx, cancel := context.WithTimeout(context.Background(), unlockTimeout)
		defer cancel()
		_ = s.run(ctx, "unlock", func(string) {})
	}
	s.locked = false
	s.stop()
	_ = s.input.Close()
	for range s.output {
	}
}

func (c *cluster) lockedShell(ctx context.Context, job *worker.JobInfo) (*shell, error) {
	s, err := c.openShell(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.lock(ctx, job); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// lock waits for the cluster's lock, as long as the type's form allows. If the shell has it, that takes no time.
func (s *shell) lock(ctx context.Context, job *worker.JobInfo) error {
	patience := job.Config.Duration("lock_timeout")
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("the cluster's lock was not free within %s (lock_timeout)", patience))
	defer cancel()
	err := s.run(ctx, "lock", logTo(job))
	s.locked = s.locked || err == nil
	return err
}

var masterChatter = regexp.MustCompile(`^I\d{4} \S+ masterclient\.go`)

// logTo copies a command's output to a job's log, less the shell's search for the leader.
func logTo(job *worker.JobInfo) func(string) {
	return func(line string) {
		if !masterChatter.MatchString(line) {
			fmt.Fprintln(job.Log(), line)
		}
	}
}
