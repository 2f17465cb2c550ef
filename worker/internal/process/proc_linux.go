package process

import (
	"bytes"
	"os"
	"strconv"
	"strings"
	"time"
)

// tick is the unit of times in /proc, on every architecture that Go has.
const tick = 10 * time.Millisecond

// A stat is what /proc/PID/stat says of a process.
type stat struct {
	pid, parent, group int
	// started is since the machine did. With pid, it tells a process from a later one.
	started time.Duration
	// cpu includes that of the children that it has waited for.
	cpu time.Duration
	// forked is set until it runs a program of its own.
	forked bool
	// ended is so for a zombie, and runnable for one that has a CPU, or waits for one or for a disk.
	ended, runnable   bool
	virtual, resident uint64
}

func readProc(pid int, name string) []byte {
	data, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/" + name) // The process may have gone, or be another user's.
	return data
}

func readStat(pid int) (stat, bool) { return parseStat(pid, readProc(pid, "stat")) }

func parseStat(pid int, data []byte) (_ stat, ok bool) {
	// The second field is a name, which may hold anything.
	fields := strings.Fields(string(data[bytes.LastIndexByte(data, ')')+1:]))
	if len(fields) < 22 {
		return stat{}, false
	}
	// field counts as proc_pid_stat(5) does.
	field := func(n int) uint64 {
		value, _ := strconv.ParseUint(fields[n-3], 10, 64)
		return value
	}
	const forkedNoExec = 0x40
	state := fields[0]
	return stat{
		pid: pid, parent: int(field(4)), group: int(field(5)), forked: field(9)&forkedNoExec != 0,
		cpu: time.Duration(field(14)+field(15)+field(16)+field(17)) * tick, started: time.Duration(field(22)) * tick,
		// A process whose first thread has ended looks like a zombie while the others run.
		ended: (state == "Z" || state == "X") && field(20) <= 1, runnable: state == "R" || state == "D",
		virtual: field(23), resident: field(24) * uint64(os.Getpagesize()),
	}, true
}

// sizeIn reads a line such as "Pss:  346 kB". It is 0 if there is none.
func sizeIn(data []byte, key string) uint64 {
	_, rest, _ := bytes.Cut(data, []byte("\n"+key+":"))
	number, _, _ := bytes.Cut(rest, []byte("kB"))
	size, _ := strconv.ParseUint(string(bytes.TrimSpace(number)), 10, 54)
	return size << 10
}

// markIn returns the entry that marks an environment, or "".
func markIn(environment []byte) string {
	for entry := range bytes.SplitSeq(environment, []byte{0}) {
		if bytes.HasPrefix(entry, []byte(markVariable+"=")) {
			return string(entry)
		}
	}
	return ""
}
