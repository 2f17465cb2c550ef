//go:build chaos

package chaos

import (
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/muster/muster/internal/expect"
)

const inNamespace = "MUSTER_CHAOS_NAMESPACE"

// runTests does so with mounts of its own, which no other process sees, and which end with it.
func runTests(m *testing.M) int {
	if os.Getenv(inNamespace) != "" {
		return m.Run()
	}
	again := exec.Command(os.Args[0], os.Args[1:]...) //nolint:noctx // It has the test's own timeout.
	again.Env, again.Stdout, again.Stderr = append(os.Environ(), inNamespace+"=1"), os.Stdout, os.Stderr
	again.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		again.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
		again.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		again.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	err := again.Run()
	if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
		log.Fatal("the fault tests mount small disks, for which they need root or user namespaces: ", err)
	}
	return again.ProcessState.ExitCode()
}

// mountDisk makes a folder a file system of its own, which can really be filled.
func mountDisk(t testing.TB, folder string, size int) string {
	expect.NoError(t, os.MkdirAll(folder, 0o700))
	expect.NoError(t, syscall.Mount("tmpfs", folder, "tmpfs", 0, fmt.Sprint("size=", size)))
	t.Cleanup(func() { _ = syscall.Unmount(folder, syscall.MNT_DETACH) })
	return folder
}
