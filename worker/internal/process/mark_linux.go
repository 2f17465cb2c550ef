package process

import (
	"bytes"
	"os"
	"strconv"
	"syscall"
	"time"
)

// Process ids rise, so after a short job only the few since its own need a look.
const (
	shortJob = time.Second
	fewPids  = 256
)

func attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// self still works after the binary has been replaced, and has a name that
// `pkill muster` does not match.
func self() (string, error) { return "/proc/self/exe", nil }

// marked lists the processes whose environment has a mark that was made age ago, for the process first.
func marked(mark string, first int, age time.Duration) (pids []int) {
	for _, pid := range candidates(first, age) {
		if bytes.Contains(readProc(pid, "environ"), []byte(mark)) {
			pids = append(pids, pid)
		}
	}
	return pids
}

func candidates(first int, age time.Duration) (pids []int) {
	load, _ := os.ReadFile("/proc/loadavg") // Without it, all are looked at.
	last, err := strconv.Atoi(string(bytes.TrimSpace(load[bytes.LastIndexByte(load, ' ')+1:])))
	if err == nil && age < shortJob && first <= last && last-first < fewPids {
		for pid := first; pid <= last; pid++ {
			pids = append(pids, pid)
		}
		return pids
	}
	return allPids()
}

func allPids() (pids []int) {
	entries, _ := os.ReadDir("/proc") // Without it, the process group has to do.
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			pids = append(pids, pid)
		}
	}
	return pids
}
