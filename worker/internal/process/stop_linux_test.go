package process

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/muster/muster/internal/expect"
)

// A trial is a script that runs in a folder of its own, and is stopped once it prints "ready".
type trial struct {
	dir           string
	output, notes strings.Builder
	stop          func()
	err           error
}

func (r *trial) Write(text []byte) (int, error) {
	if r.output.Write(text); strings.Contains(r.output.String(), "ready") {
		r.stop()
	}
	return len(text), nil
}

func try(ctx context.Context, t *testing.T, spec Spec) *trial {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	r := &trial{dir: t.TempDir(), stop: stop}
	spec.Dir, spec.Env, spec.Stdout, spec.Note = r.dir, os.Environ(), r, func(note string) { r.notes.WriteString(note + "\n") }
	r.err = Run(ctx, spec)
	return r
}

func (r *trial) file(name string) string {
	text, _ := os.ReadFile(filepath.Join(r.dir, name))
	return string(text)
}

func TestEveryProcessGetsOneTERMAndTheWholeTimeThoughTheLeaderExits(t *testing.T) {
	const saver = `sh -c 'trap "echo TERM >> got; n=3" TERM; n=9999; echo ready; while [ $n -gt 0 ]; do n=$((n-1)); sleep 0.1; done; echo saved >> got'`
	for name, script := range map[string]string{
		"in the group": saver + "; true", "in a session of its own": "setsid " + saver + " & wait", "under a leader that exits 0": "trap 'exit 0' TERM; " + saver + " & wait",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := try(t.Context(), t, Spec{Script: script, StopTimeout: time.Hour})
			expect.Error(t, r.err, nil)
			expect.Equal(t, r.file("got")+r.notes.String(), "TERM\nsaved\n")
		})
	}
}

func TestWhatOutlastsTheStopTimeoutIsKilledAndNamed(t *testing.T) {
	t.Parallel()
	began := time.Now()
	r := try(t.Context(), t, Spec{Script: `sh -c 'trap "" TERM; echo $$ > pid; echo ready; exec sleep 1000'; true`, StopTimeout: 500 * time.Millisecond})
	_, isExit := errors.AsType[*exec.ExitError](r.err)
	expect.Equal(t, isExit && time.Since(began) >= 500*time.Millisecond, true)
	expect.Contains(t, r.notes.String(), "500ms after TERM: pid "+strings.TrimSpace(r.file("pid"))+", sleep 1000")
}

func TestASuspendedProgramActsOnTERM(t *testing.T) {
	t.Parallel()
	r := try(t.Context(), t, Spec{StopTimeout: time.Hour, Script: `trap 'echo saved > got; exit' TERM
		(until grep -q ') T ' /proc/$$/stat; do sleep 0.01; done; echo ready) & kill -STOP $$`})
	expect.Equal(t, r.file("got"), "saved\n")
}

func TestLeftoversFinishIfTheyCanAndAreNamedIfNot(t *testing.T) {
	usual := leftoverPatience
	leftoverPatience = patience{idle: 400 * time.Millisecond, active: 1500 * time.Millisecond, writing: 3 * time.Second}
	t.Cleanup(func() { leftoverPatience = usual })
	// Most of these only wait, so they all run at once.
	var all sync.WaitGroup
	defer all.Wait()
	for name, test := range map[string]struct {
		spec              Spec
		file, note, cause string
	}{
		"quick":             {spec: Spec{Script: `(sleep 0.05; echo whole > out) &`}, file: "whole\n"},
		"after a failure":   {spec: Spec{Script: `(sleep 0.05; echo whole > out) & exit 3`}, file: "whole\n", cause: "exit status 3"},
		"stirring":          {spec: Spec{Script: `(for i in 1 2 3 4 5 6; do sleep 0.1; done; echo whole) > out &`}, file: "whole\n"},
		"hard at work":      {spec: Spec{Script: `(timeout 2 sh -c 'while :; do :; done'; echo whole) > out &`}, file: "whole\n"},
		"saving after TERM": {spec: Spec{Script: `(sleep 0.8; echo whole > out) & kill $$`}, file: "whole\n", cause: "terminated"},
		"idle":              {spec: Spec{Script: `sleep 1000 > out &`}, note: "sleep 1000"},
		"with no mark":      {spec: Spec{Script: `env -i timeout 1000 sleep 1001 &`}, note: "sleep 1001"},
		"a heartbeat":       {spec: Spec{Script: `while sleep 0.3; do echo beat; done > beats &`}, note: "echo beat"},
		"never done":        {spec: Spec{Script: `while :; do :; done > out &`, StopTimeout: time.Second}, note: "while", cause: "/out after 3s"},
		"still printing":    {spec: Spec{Script: `while sleep 0.05; do echo a; done &`, StopTimeout: time.Second, NeedsStdout: true}, note: "while", cause: "its output"},
	} {
		all.Go(func() {
			t.Run(name, func(t *testing.T) {
				r := try(t.Context(), t, test.spec)
				if test.cause == "" {
					expect.NoError(t, r.err)
				} else {
					expect.Error(t, r.err, nil, test.cause)
				}
				expect.Equal(t, r.file("out"), test.file)
				expect.Contains(t, r.notes.String(), test.note)
				expect.Equal(t, strings.Contains(r.notes.String(), "left running: pid "), test.note != "")
			})
		})
	}
}

func TestAStrayProcessDoesNotMakeAProgramTimeOut(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), leftoverPatience.idle)
	defer cancel()
	expect.NoError(t, try(ctx, t, Spec{Script: "sleep 1000 &"}).err)
}

func TestAProgramWhoseLeftoversAreStoppedEarlyHasNotSucceeded(t *testing.T) {
	t.Parallel()
	r := try(t.Context(), t, Spec{Script: `(while kill -0 $$; do sleep 0.01; done; echo ready; sleep 1000) &`})
	expect.Error(t, r.err, context.Canceled)
}

func TestAProgramIgnoresAndBlocksNoSignal(t *testing.T) {
	signal.Ignore(syscall.SIGUSR2)
	defer signal.Notify(make(chan os.Signal, 1), syscall.SIGUSR2)
	runtime.LockOSThread() // The thread ends with the test, and its mask with it.
	var blocked unix.Sigset_t
	blocked.Val[0] = 1 << (syscall.SIGUSR1 - 1)
	expect.NoError(t, unix.PthreadSigmask(unix.SIG_BLOCK, &blocked, nil))
	r := try(t.Context(), t, Spec{Args: []string{"grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"}})
	expect.Equal(t, r.output.String(), "SigBlk:\t0000000000000000\nSigIgn:\t0000000000000000\n")
	expect.Equal(t, signal.Ignored(syscall.SIGUSR2), true)
}

func TestAnExitThatLooksLikeTERMStillHeedsACancelAndATimeout(t *testing.T) {
	t.Parallel()
	r := try(t.Context(), t, Spec{Script: `(while kill -0 $$; do sleep 0.01; done; echo ready; sleep 1000) & exit 143`, StopTimeout: time.Hour})
	expect.Error(t, r.err, nil, "exit status 143")

	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Second)
	defer cancel()
	expect.Error(t, try(ctx, t, Spec{Script: "sleep 1000 & exit 143", StopTimeout: time.Hour}).err, nil, "exit status 143")
}
