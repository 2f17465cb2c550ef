// Package testproc runs real processes, NATS servers and links for tests, breaks
// them on demand, and ends them when the test does.
package testproc

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
)

// Ports come from below the range that the system hands out, so that none is
// taken by an outgoing connection while its server is being restarted.
const firstPort, ports = 12_000, 20_000

var lastPort = func() *atomic.Int32 {
	var port atomic.Int32
	port.Store(rand.Int32N(ports))
	return &port
}()

// FreeAddress returns a loopback address that nothing listens on, and that this process has not given out.
func FreeAddress() string {
	for {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+lastPort.Add(1)%ports)
		// A trial listener would live on for a moment in any child that is forked meanwhile.
		conn, err := net.Dial("tcp", address) //nolint:noctx // Loopback answers at once.
		if err != nil {
			return address
		}
		_ = conn.Close()
	}
}

// A Process can be killed and started again. It is for one goroutine.
type Process struct {
	t    testing.TB
	env  []string
	args []string
	log  *os.File
	cmd  *exec.Cmd
}

// Start runs a program. The end of its output is shown if the test fails.
func Start(t testing.TB, env []string, args ...string) *Process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	p := &Process{t: t, env: env, args: args, log: log}
	t.Cleanup(func() {
		p.Kill()
		if output := p.Output(); t.Failed() {
			t.Logf("%v printed:\n%s", p.args, output[max(len(output)-4000, 0):])
		}
		_ = log.Close()
	})
	p.Start()
	return p
}

// Start runs the program again, unless it is running.
func (p *Process) Start() {
	p.t.Helper()
	if p.cmd != nil {
		return
	}
	p.cmd = exec.Command(p.args[0], p.args[1:]...) //nolint:noctx // The test names the program, and Cleanup ends it.
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = append(append(os.Environ(), "GORACE=atexit_sleep_ms=0 halt_on_error=1"), p.env...), p.log, p.log
	p.cmd.SysProcAttr = orphanGuard()
	if err := p.cmd.Start(); err != nil {
		p.cmd = nil
		p.t.Fatal(err)
	}
}

// Signal does nothing to a process that is not running.
func (p *Process) Signal(signal os.Signal) {
	if p.cmd != nil {
		_ = p.cmd.Process.Signal(signal) // It may have just exited.
	}
}

// Wait returns how the process ended.
func (p *Process) Wait() error {
	if p.cmd == nil {
		return nil
	}
	cmd := p.cmd
	p.cmd = nil
	return cmd.Wait()
}

// Kill ends the process with no warning.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	_ = p.Wait()
}

// Output is all that it has printed, in all its starts.
func (p *Process) Output() string {
	output, _ := os.ReadFile(p.log.Name()) // With none, there is nothing to show.
	return string(output)
}

// PID is that of the running process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Build compiles the muster binary, and returns its path.
func Build(t testing.TB, flags ...string) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "muster")
	args := slices.Concat([]string{"build", "-o", binary}, flags, []string{"github.com/muster/muster/cmd/muster"})
	if output, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return binary
}
