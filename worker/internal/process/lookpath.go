package process

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

// shellsPath is what a shell searches when there is no PATH.
const shellsPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// lookPath finds a program as a shell would that has the Spec's Dir and Env.
func lookPath(name string, spec Spec) (string, error) {
	if filepath.Base(name) != name && name != "" {
		return executable(within(spec.Dir, name))
	}
	var unfit error
	search := pathIn(spec.Env)
	for folder := range strings.SplitSeq(search, string(os.PathListSeparator)) {
		if runtime.GOOS == "windows" {
			if folder = strings.Trim(folder, `"`); folder == "" {
				continue
			}
		}
		path, err := executable(within(spec.Dir, within(cmp.Or(folder, "."), name)))
		if err == nil {
			return path, nil
		}
		if errors.Is(err, errNotExecutable) {
			unfit = cmp.Or(unfit, err)
		}
	}
	return "", cmp.Or(unfit, fmt.Errorf("%w, which is %.500q", &exec.Error{Name: name, Err: exec.ErrNotFound}, search))
}

var errNotExecutable = explained{"is not executable", fs.ErrPermission}

func executable(path string) (string, error) {
	found, err := exec.LookPath(path)
	switch {
	case errors.Is(err, syscall.EISDIR):
		return "", explained{filepath.Clean(path) + " is a folder, and not a program", err}
	case errors.Is(err, fs.ErrPermission):
		info, statErr := os.Stat(path)
		if statErr != nil {
			break
		}
		if info.Mode()&0o111 == 0 {
			return "", fmt.Errorf("%s %w: give it the execute bit, with chmod +x", filepath.Clean(path), errNotExecutable)
		}
		return "", fmt.Errorf("%s %w by this user, or is on a noexec mount", filepath.Clean(path), errNotExecutable)
	}
	return found, err
}

// within does not clean the path, since ".." after a link is for the system to follow.
func within(dir, path string) string {
	if dir == "" || filepath.IsAbs(path) || path != "" && os.IsPathSeparator(path[0]) {
		return path
	}
	return dir + string(os.PathSeparator) + path
}

func pathIn(env []string) string {
	for _, entry := range slices.Backward(env) {
		if name, value, _ := strings.Cut(entry, "="); name == "PATH" || runtime.GOOS == "windows" && strings.EqualFold(name, "PATH") {
			return value
		}
	}
	return shellsPath
}
