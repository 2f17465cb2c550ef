package process

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/muster/muster/internal/expect"
)

// folderWith is not for a parallel test: a process that is forked while a file is being written keeps it from running.
func folderWith(t *testing.T, programs map[string]string) string {
	dir := t.TempDir()
	for name, text := range programs {
		expect.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		expect.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o755))
	}
	return dir
}

func expectFault(t *testing.T, err error, want Fault, cause string) {
	t.Helper()
	expect.Error(t, err, nil, cause)
	start, _ := errors.AsType[*StartError](err)
	expect.Equal(t, start != nil && start.Fault == want, true)
}

func TestAProgramIsFoundAsAShellFindsIt(t *testing.T) {
	dir := folderWith(t, map[string]string{"bin/date": "#!/bin/sh\necho bin", "date": "echo plain $1", "unfit/date": "", "folder/date/x": ""})
	expect.NoError(t, os.Chmod(filepath.Join(dir, "unfit/date"), 0o644))
	for path, want := range map[string]string{
		dir + "/bin:/bin": "bin", "bin:/bin": "bin", "missing:unfit:folder:./bin": "bin", ":bin": "plain +x", ".": "plain +x", "": "plain +x", "/bin:bin": "x",
	} {
		var output strings.Builder
		expect.NoError(t, Run(t.Context(), Spec{Args: []string{"date", "+x"}, Dir: dir, Env: []string{"PATH=/overridden", "PATH=" + path}, Stdout: &output}))
		expect.Equal(t, output.String(), want+"\n")
	}
	for path, want := range map[string]string{"missing": `not found in $PATH, which is "missing"`, "unfit": "chmod +x"} {
		expectFault(t, Run(t.Context(), Spec{Args: []string{"date"}, Dir: dir, Env: []string{"PATH=" + path}, Stdout: io.Discard}), ProgramFault, want)
	}
}

func TestAProgramThatCannotStartIsReportedForWhatItIs(t *testing.T) {
	binary := expect.Must(os.ReadFile("/bin/sh"))
	foreign := bytes.Clone(binary)
	foreign[18], foreign[19] = 2, 0
	flaws := map[string]string{
		"#!/bin/sh\r\ntrue\r\n": "CRLF", "#!/usr/bin/env sh\r\ntrue\r\n": "CRLF", "true\r\n": "CRLF",
		"#!/no/such -x\n": "interpreter /no/such, which is missing", "#!/usr/bin/env no-such\n": "interpreter no-such, which is not in its PATH",
		"#!/etc/passwd\n": "/etc/passwd is not executable", "#!./inner\n": "inner has Windows line endings",
		"\ufeff#!/bin/sh\ntrue\n": "byte-order mark", "MZ\x00\x00": "exec format error", string(foreign): "another kind of CPU",
	}
	if loader := regexp.MustCompile(`/lib[^\x00]*/ld-`).FindIndex(binary); loader != nil {
		binary[loader[0]+1] = 'X'
		flaws[string(binary)] = "needs the loader /Xib"
	}
	for text, want := range flaws {
		spec := Spec{Args: []string{"./p"}, Dir: folderWith(t, map[string]string{"p": text, "inner": "#!/bin/sh\r\n"}), Env: os.Environ(), Stdout: io.Discard}
		expectFault(t, Run(t.Context(), spec), ProgramFault, want)
	}
}

func TestAStartErrorSaysWhoseFaultItIs(t *testing.T) {
	for _, test := range []struct {
		spec  Spec
		fault Fault
		cause string
	}{
		{Spec{Args: []string{"true"}, Dir: "/no/such"}, ProgramFault, "working folder /no/such is gone"},
		{Spec{Args: []string{"./p"}, Dir: "/no/such"}, ProgramFault, "working folder /no/such is gone"},
		{Spec{Script: "true", Dir: "/no/such"}, ProgramFault, "working folder /no/such is gone"},
		{Spec{Args: []string{"/tmp"}}, ProgramFault, "is a folder"},
		{Spec{Args: []string{""}}, ProgramFault, "not found"},
		{Spec{Args: []string{"true", strings.Repeat("x", 8<<20)}}, JobFault, "too long"},
		{Spec{Args: []string{"true", "a\x00"}}, JobFault, "NUL"},
		{Spec{Script: "true", Env: []string{"V=a\x00"}}, JobFault, `"V" has a NUL`},
	} {
		test.spec.Stdout = io.Discard
		expectFault(t, Run(t.Context(), test.spec), test.fault, test.cause)
	}
	_, isStart := errors.AsType[*StartError](Run(t.Context(), Spec{Args: []string{"sh", "-c", "exit 127"}, Stdout: io.Discard}))
	expect.Equal(t, isStart, false)

	t.Setenv("TMPDIR", "/dev/null")
	_, err := Scratch()
	expectFault(t, err, MachineFault, "/dev/null")
}

func TestALackOfDescriptorsIsTheMachinesFaultWhereverItStrikes(t *testing.T) {
	var usual syscall.Rlimit
	expect.NoError(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &usual))
	for limit := usual; ; {
		if limit.Cur++; limit.Cur > usual.Cur {
			limit.Cur = 3
		}
		expect.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
		err := Run(t.Context(), Spec{Args: []string{"true"}, Stdout: io.Discard})
		if expect.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &usual)); err == nil {
			return
		}
		expectFault(t, err, MachineFault, "")
	}
}

func FuzzAnInterpreterIsAWordOfItsLine(f *testing.F) {
	f.Add("#! /usr/bin/env python3\r\n")
	f.Fuzz(func(t *testing.T, line string) {
		name, _ := interpreterIn(line)
		expect.Contains(t, line, name)
		flawInLine(line)
	})
}
