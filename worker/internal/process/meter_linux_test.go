package process

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

const (
	mib = 1 << 20
	// A hog takes this much, and some more for the runtime and the race detector.
	hogMemory, hogOverhead = 100 * mib, 40 * mib
	hogTime                = 300 * time.Millisecond
)

// TestMain lets the binary be a hog, which says when it has had its fill, and then exits or stays.
func TestMain(m *testing.M) {
	if len(os.Args) != 3 || os.Args[1] != "hog" {
		os.Exit(m.Run())
	}
	hold(hogMemory)
	for used := (syscall.Rusage{}); time.Duration(used.Utime.Nano()+used.Stime.Nano()) < hogTime; {
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &used)
	}
	if fmt.Println("full"); os.Args[2] == "stays" {
		time.Sleep(time.Hour)
	}
	syscall.Exit(0)
}

func hold(size int) []byte {
	memory := expect.Must(syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE))
	for i := 0; i < size; i += 4096 {
		memory[i] = 1
	}
	return memory
}

// A stopper cancels once that many hogs are full.
type stopper struct {
	hogs int
	stop func()
}

func (s *stopper) Write(text []byte) (int, error) {
	if s.hogs -= bytes.Count(text, []byte("full")); s.hogs == 0 {
		s.stop()
	}
	return len(text), nil
}

func measure(t *testing.T, spec Spec, stopAfterHogs int) (used Usage) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	spec.Script = strings.ReplaceAll(spec.Script, "HOG", expect.Must(os.Executable())+" hog")
	spec.Env, spec.Stdout, spec.Used = os.Environ(), &stopper{stopAfterHogs, stop}, func(u Usage) { used = u }
	_ = Run(ctx, spec)
	return used
}

func expectHogs(t *testing.T, used Usage, atOnce uint64, inAll time.Duration) {
	t.Helper()
	if used.PeakMemory < atOnce*hogMemory || used.PeakMemory > atOnce*(hogMemory+hogOverhead) || used.CPU < inAll*(hogTime-3*tick) || used.CPU > inAll*hogTime+hogTime*2/3 {
		t.Fatalf("got %d MiB and %s, want %d hogs at once and %d in all", used.PeakMemory/mib, used.CPU, atOnce, inAll)
	}
}

func TestEveryProcessThatAProgramStartsIsCountedOnce(t *testing.T) {
	for name, test := range map[string]struct {
		script    string
		stopAfter int
		atOnce    uint64
		inAll     time.Duration
	}{
		"one after another":     {"HOG exits; HOG exits; exit 3", -1, 1, 2},
		"side by side, stopped": {"HOG stays & HOG stays & wait", 2, 2, 2},
		"left running":          {"(HOG stays &) | head -n 1", -1, 1, 1},
		"out of the group":      {"(setsid HOG stays &); HOG stays", 2, 2, 2},
		"with no mark":          {"(env -i HOG stays &); HOG stays", 2, 2, 2},
	} {
		t.Run(name, func(t *testing.T) {
			expectHogs(t, measure(t, Spec{Script: test.script}, test.stopAfter), test.atOnce, test.inAll)
		})
	}
}

func TestProcessesAreSeenTogetherWhileTheyRun(t *testing.T) {
	cmd := shell(strings.ReplaceAll("HOG stays & HOG stays & wait", "HOG", expect.Must(os.Executable())+" hog"))
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	g := expect.Must(start(cmd))
	defer g.close(nil)
	defer cmd.Wait() //nolint:errcheck // It is killed.
	defer g.kill()
	g.measure(Spec{})
	expect.Eventually(t, "both are counted", func() bool {
		g.meter.mu.Lock()
		defer g.meter.mu.Unlock()
		return g.meter.most.PeakMemory >= 2*hogMemory
	})
}

func TestASmallProgramIsNotGivenTheWorkersSize(t *testing.T) {
	defer syscall.Munmap(hold(hogMemory / 2)) //nolint:errcheck // It was just mapped.
	used := measure(t, Spec{Args: []string{"true"}}, -1)
	expect.Equal(t, used.PeakMemory == 0 && used.CPU < hogTime, true)
}

func TestOnlyTheMarkedProcessesCountForWorkThatIsDoneElsewhere(t *testing.T) {
	mark := Mark(fmt.Sprint("test-", os.Getpid()))
	// The first hog is not counted, and the others take long enough to be.
	expectHogs(t, measure(t, Spec{Script: "HOG stays & env " + mark + " sh -c 'HOG exits; HOG exits; HOG stays' & wait", RunsAs: mark}, 4), 1, 3)
	expect.Equal(t, measure(t, Spec{Script: "HOG exits", RunsAs: mark}, -1), Usage{})
}

func FuzzAProcessNameCannotShiftTheFieldsAfterIt(f *testing.F) {
	f.Add("a) S 1 (b\n")
	f.Fuzz(func(t *testing.T, name string) {
		got, _ := parseStat(9, []byte("9 ("+name+") S 7 8 8 0 -1 4194368 0 0 0 0 1 2 3 4 20 0 1 0 500 8192 0 0\n"))
		expect.Equal(t, got, stat{pid: 9, parent: 7, group: 8, started: 500 * tick, cpu: 10 * tick, forked: true, virtual: 8192})
		parseStat(9, []byte(name))
		sizeIn([]byte(name), "Pss")
	})
}
