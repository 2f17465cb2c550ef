//go:build unix

package container

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker/internal/process"
)

func TestOnlyAContainerThatNeverRanGivesAStartError(t *testing.T) {
	for answers, want := range map[string]process.Fault{
		"run) exit 127;; container) echo created":                       process.ProgramFault,
		"run) exit 125;; container) echo No such container >&2; exit 1": process.ProgramFault,
		"run) exit 125;; container) echo created":                       process.MachineFault,
		"run) exit 127;; container) echo exited":                        0,
		"run) exit 125;; container) echo no daemon >&2; exit 1":         0,
	} {
		engine := &Engine{path: filepath.Join(t.TempDir(), "runtime")}
		expect.NoError(t, os.WriteFile(engine.path, []byte("#!/bin/sh\ncase $1 in "+answers+";; esac"), 0o700))
		err := engine.Run(t.Context(), Spec{}, process.Spec{Stdout: io.Discard})
		var got process.Fault
		if start, is := errors.AsType[*process.StartError](err); is {
			got = start.Fault
		}
		expect.Error(t, err, nil, "exit status 12")
		expect.Equal(t, got, want)
	}
}

func TestNothingIsSignalledWhereProcess1IsNotTheContainers(t *testing.T) {
	for environment, want := range map[string]string{"A=\n\x00MARK=a\x00B=c\x00": "sent\n-TERM 1 7\n-CONT 1 7\n", "MARK=b\x00": "", "": ""} {
		proc := t.TempDir()
		expect.NoError(t, errors.Join(os.Mkdir(proc+"/1", 0o700), os.Mkdir(proc+"/7", 0o700), os.WriteFile(proc+"/1/environ", []byte(environment), 0o600)))
		harmless := strings.NewReplacer("kill", "echo", "/proc", proc).Replace(signalAll)
		expect.Equal(t, string(expect.Must(exec.CommandContext(t.Context(), "/bin/sh", "-c", harmless, "MARK=a").Output())), want)
	}
}
