package process

import (
	"bufio"
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

const (
	headSize = 512
	// notFound is the exit status of a shell, or of env, that cannot find a program.
	notFound = 127
	// mostInterpreters is how many scripts in a row Linux lets interpret each other.
	mostInterpreters = 4
)

// Check returns what would keep a program from starting with a Spec's Dir and Env, as far as its file shows.
func Check(name string, spec Spec) error {
	path, err := lookPath(name, spec)
	if err != nil {
		return err
	}
	if flaw := flawIn(path, spec); flaw != "" {
		return errors.New(flaw)
	}
	return nil
}

// explainExit is for the flaws that show only once an interpreter has started, as with "#!/usr/bin/env".
func explainExit(spec Spec, err error) error {
	exit, failed := errors.AsType[*exec.ExitError](err)
	if !failed || !exit.Exited() || len(spec.Args) == 0 {
		return err
	}
	path, _ := lookPath(spec.Args[0], spec) // One that has gone since has no flaw to show.
	switch flaw := flawIn(path, spec); {
	case flaw != "" && exit.ExitCode() == notFound:
		return ProgramFault.Wrap(fmt.Errorf("%s: %w", flaw, err))
	case flaw != "":
		return fmt.Errorf("%w (%s)", err, flaw)
	case isPlainScript(path):
		return fmt.Errorf("%w (%s has no #! line, so /bin/sh ran it)", err, filepath.Clean(path))
	}
	return err
}

// flawIn says what is wrong with an executable file, or returns "".
func flawIn(path string, spec Spec) string {
	for range mostInterpreters {
		flaw, interpreter := inspect(path, spec)
		if flaw != "" {
			return filepath.Clean(path) + " " + flaw
		}
		path = interpreter
	}
	return ""
}

func inspect(path string, spec Spec) (flaw, interpreter string) {
	line := firstLine(path)
	switch {
	case line == "" || runtime.GOOS == "windows":
		return "", ""
	case strings.HasPrefix(line, elf.ELFMAG):
		return flawInELF(path), ""
	case flawInLine(line) != "":
		return flawInLine(line), ""
	}
	name, viaEnv := interpreterIn(line)
	if name == "" {
		return "", ""
	}
	var err error
	if viaEnv {
		interpreter, err = lookPath(name, spec)
	} else {
		interpreter, err = executable(within(spec.Dir, within(".", name)))
	}
	switch {
	case errors.Is(err, exec.ErrNotFound):
		return fmt.Sprintf("needs the interpreter %s, which is not in its PATH", name), ""
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Sprintf("needs the interpreter %s, which is missing", name), ""
	case err != nil:
		return fmt.Sprintf("cannot use its interpreter: %v", err), ""
	}
	return "", interpreter
}

// FlawInText says what would make a shell misread a script in the Spec's Dir, or returns "".
func FlawInText(name string, spec Spec) string {
	if flaw := flawInLine(firstLine(within(spec.Dir, name))); flaw != "" {
		return name + " " + flaw
	}
	return ""
}

func flawInLine(line string) string {
	switch {
	case strings.HasPrefix(line, "\xef\xbb\xbf"):
		return "starts with a byte-order mark (BOM): save it as UTF-8 without one"
	case strings.HasPrefix(line, "\xff\xfe") || strings.HasPrefix(line, "\xfe\xff"):
		return "is UTF-16, with a byte-order mark (BOM): save it as UTF-8 without one"
	case strings.HasSuffix(line, "\r\n") && !strings.ContainsRune(line, 0):
		return "has Windows line endings (CRLF): convert them, as with dos2unix"
	}
	return ""
}

// interpreterIn reads a #! line. It looks past env only where that is given a name and nothing else.
func interpreterIn(line string) (name string, viaEnv bool) {
	rest, found := strings.CutPrefix(line, "#!")
	words := strings.Fields(rest)
	switch {
	case !found || len(words) == 0:
		return "", false
	case len(words) == 2 && filepath.Base(words[0]) == "env" && words[1][0] != '-':
		return words[1], true
	}
	return words[0], false
}

var ourMachines = map[string][]elf.Machine{"amd64": {elf.EM_X86_64, elf.EM_386}, "arm64": {elf.EM_AARCH64, elf.EM_ARM}}[runtime.GOARCH]

func flawInELF(path string) string {
	file, err := elf.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	if len(ourMachines) > 0 && !slices.Contains(ourMachines, file.Machine) {
		return fmt.Sprintf("is built for another kind of CPU (%s)", strings.TrimPrefix(file.Machine.String(), "EM_"))
	}
	for _, segment := range file.Progs {
		if segment.Type != elf.PT_INTERP {
			continue
		}
		name, _ := io.ReadAll(io.LimitReader(segment.Open(), headSize)) // A cut name is missing too.
		loader := string(bytes.TrimRight(name, "\x00"))
		if _, err := os.Stat(loader); errors.Is(err, fs.ErrNotExist) {
			return fmt.Sprintf("needs the loader %s, which is missing: it was built for another system", loader)
		}
	}
	return ""
}

// isPlainScript reports whether a file is text with no #! line, which a shell gives to sh.
func isPlainScript(path string) bool {
	info, err := os.Stat(path)
	if err != nil || runtime.GOOS == "windows" {
		return false
	}
	line := firstLine(path)
	if line == "" || strings.HasPrefix(line, "#!") || strings.HasPrefix(line, elf.ELFMAG) || strings.ContainsRune(line, 0) {
		return info.Size() == 0
	}
	return flawIn(path, Spec{}) == ""
}

// firstLine keeps the line's end. It is "" for what cannot be read.
func firstLine(path string) string {
	// To open a pipe would wait.
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	line, _ := bufio.NewReader(io.LimitReader(file, headSize)).ReadString('\n') // It may have no end.
	return line
}
