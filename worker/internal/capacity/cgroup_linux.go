package capacity

import (
	"io/fs"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
)

// detectIn reads a Linux system's files. The least limit wins, since a cgroup's binds all those below it.
func detectIn(root fs.FS, allowedCPUs int) Amount {
	system := files{root}
	found := Amount{float64(allowedCPUs), number(system.entry("proc/meminfo", "MemTotal:")) << 10}
	for _, dir := range system.cgroups("cpu") {
		quota, period, _ := strings.Cut(system.text(dir+"/cpu.max"), " ")
		found.limitCPUs(quota, period)
		found.limitCPUs(system.text(dir+"/cpu.cfs_quota_us"), system.text(dir+"/cpu.cfs_period_us"))
	}
	for _, dir := range system.cgroups("memory") {
		for _, name := range []string{"memory.max", "memory.high", "memory.limit_in_bytes"} {
			found.limitMemory(system.text(dir + "/" + name))
		}
		// Version 1 also tells of the ancestors that a container cannot see.
		found.limitMemory(system.entry(dir+"/memory.stat", "hierarchical_memory_limit"))
	}
	return found
}

func (a *Amount) limitCPUs(quota, period string) {
	if q, p := number(quota), number(period); q > 0 && p > 0 {
		a.CPUs = min(a.CPUs, max(math.Floor(1000*float64(q)/float64(p)), 1)/1000)
	}
}

func (a *Amount) limitMemory(text string) {
	// For no limit, version 1 has a number near the largest that there is.
	if limit := number(text); limit > 0 && limit < 1<<60 && (limit < a.Memory || a.Memory == 0) {
		a.Memory = limit
	}
}

// number is 0 for what stands for no limit: "max", -1, or a file that is not there.
func number(text string) uint64 {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0
	}
	return n
}

type files struct{ root fs.FS }

func (f files) text(name string) string {
	data, _ := fs.ReadFile(f.root, name) // A file that cannot be read sets no limit.
	return strings.TrimSpace(string(data))
}

// entry returns the word after key, in a file that has a key on each line.
func (f files) entry(name, key string) string {
	for line := range strings.Lines(f.text(name)) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == key {
			return words[1]
		}
	}
	return ""
}

// unescape undoes what mountinfo does to a path. The names of systemd's units often have a backslash.
var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace

// cgroups lists the folders of the process's cgroup for a controller, and of each ancestor that is mounted.
func (f files) cgroups(controller string) (dirs []string) {
	for line := range strings.Lines(f.text("proc/self/mountinfo")) {
		before, after, _ := strings.Cut(line, " - ")
		mount, filesystem := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(filesystem) < 3 {
			continue
		}
		var own string
		switch {
		case filesystem[0] == "cgroup2":
			own = f.ownCgroup("")
		case filesystem[0] == "cgroup" && listed(filesystem[2], controller):
			own = f.ownCgroup(controller)
		}
		// A container's mount may start at its own cgroup, and not at the root.
		below, inside := strings.CutPrefix(own+"/", strings.TrimSuffix(unescape(mount[3]), "/")+"/")
		if own == "" || !inside || strings.HasPrefix(below, "../") {
			continue
		}
		for at := path.Clean("/" + below); ; at = path.Dir(at) {
			if dirs = append(dirs, path.Join(".", unescape(mount[4]), at)); at == "/" {
				break
			}
		}
	}
	return dirs
}

// ownCgroup returns the process's path in a controller's hierarchy. That of version 2 has the controller "".
func (f files) ownCgroup(controller string) string {
	for line := range strings.SplitSeq(f.text("proc/self/cgroup"), "\n") {
		if parts := strings.SplitN(line, ":", 3); len(parts) == 3 && listed(parts[1], controller) {
			return parts[2]
		}
	}
	return ""
}

func listed(list, name string) bool { return slices.Contains(strings.Split(list, ","), name) }
