package process

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A member is a live process of a group.
type member struct {
	stat
	// unseen stands for a process group that /proc does not show.
	unseen bool
}

// pids lists those in the program's session, and those that have its mark. None can join the session of another job.
func (g *group) pids() []int {
	return slices.DeleteFunc(candidates(g.leader, time.Since(g.began)), func(pid int) bool {
		session, err := unix.Getsid(pid)
		if err != nil || session != g.leader && (watchdog.leads(session) || !hasMark(pid, g.mark+"\x00")) {
			return true
		}
		// A thread has an id too, by which its process would be signalled again.
		return errors.Is(unix.Tgkill(pid, pid, 0), unix.ESRCH)
	})
}

// members leaves out zombies, which nothing may ever reap.
func (g *group) members() (live []member) {
	// A process that forks and exits during a search hides its child from that search.
	for range 3 {
		pids, seen := g.pids(), false
		for _, pid := range pids {
			now, found := readStat(pid)
			if seen = seen || found; found && !now.ended {
				live = append(live, member{stat: now})
			}
		}
		exists := syscall.Kill(-g.leader, 0) == nil
		switch {
		case len(live) > 0 || len(pids) == 0 && !exists:
			return live
		case !seen && exists:
			return []member{{stat{pid: g.leader}, true}}
		}
	}
	return nil
}

func (m member) mayHaveEnded() bool {
	now, found := readStat(m.pid)
	return m.unseen || !found || now.ended || now.started != m.started
}

func (m member) String() string {
	if m.unseen {
		return fmt.Sprint("process group ", m.pid)
	}
	command := string(bytes.ReplaceAll(readProc(m.pid, "cmdline"), []byte{0}, []byte(" ")))
	return fmt.Sprintf("pid %d, %s", m.pid, strings.TrimSpace(cmp.Or(command, string(readProc(m.pid, "comm")))))
}

func (m member) effort() effort {
	var read, written uint64
	_, _ = fmt.Sscanf(string(readProc(m.pid, "io")), "rchar: %d\nwchar: %d", &read, &written) // Without them, CPU time has to do.
	return effort{cpu: m.cpu, bytes: read + written, pids: m.pid, runnable: m.runnable}
}

func (m member) fileOpenToWrite() string {
	links, _ := filepath.Glob("/proc/" + strconv.Itoa(m.pid) + "/fd/*") // The pattern is sound.
	for _, link := range links {
		// The link's own mode says how the file was opened.
		opened, linkErr := os.Lstat(link)
		file, fileErr := os.Stat(link)
		if linkErr == nil && fileErr == nil && opened.Mode()&0o200 != 0 && file.Mode().IsRegular() {
			name, _ := os.Readlink(link) // It may just have been closed.
			return name
		}
	}
	return ""
}
