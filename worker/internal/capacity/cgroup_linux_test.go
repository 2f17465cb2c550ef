package capacity

import (
	"runtime"
	"testing"
	"testing/fstest"

	"github.com/muster/muster/internal/expect"
)

const (
	gib      = 1 << 30
	mountsV2 = "22 1 0:21 / /proc rw - proc proc rw\n30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
	mountsV1 = "37 36 0:33 / /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n" +
		"39 36 0:35 / /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n" +
		"40 36 0:36 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n" +
		"46 36 0:42 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)

// machine has 64GiB, and these files under /sys/fs/cgroup.
func machine(mounts, cgroups string, limits map[string]string) fstest.MapFS {
	tree := fstest.MapFS{
		"proc/meminfo":        {Data: []byte("MemTotal:       67108864 kB\nMemFree:         1024 kB\n")},
		"proc/self/mountinfo": {Data: []byte(mounts)},
		"proc/self/cgroup":    {Data: []byte(cgroups + "\n")},
	}
	for name, text := range limits {
		tree["sys/fs/cgroup/"+name] = &fstest.MapFile{Data: []byte(text + "\n")}
	}
	return tree
}

func TestTheLeastLimitOfTheMachineAndItsCgroupsIsOffered(t *testing.T) {
	type limits = map[string]string
	for name, test := range map[string]struct {
		tree fstest.MapFS
		want Amount
	}{
		"no files":   {fstest.MapFS{}, Amount{8, 0}},
		"no cgroups": {machine("", "", nil), Amount{8, 64 * gib}},
		"v2 with no limit": {
			machine(mountsV2, "0::/user.slice", limits{"user.slice/cpu.max": "max 100000", "user.slice/memory.max": "max"}), Amount{8, 64 * gib},
		},
		"v2 in a container": {machine(mountsV2, "0::/", limits{"cpu.max": "250000 100000", "memory.max": "2147483648"}), Amount{2.5, 2 * gib}},
		"v2 in a unit whose slice is tighter": {machine(mountsV2, "0::/batch.slice/muster.service", limits{
			"batch.slice/cpu.max": "100000 300000", "batch.slice/memory.max": "8589934592",
			"batch.slice/muster.service/cpu.max": "400000 100000", "batch.slice/muster.service/memory.high": "4294967296",
			"other.slice/memory.max": "1048576",
		}), Amount{0.333, 4 * gib}},
		"v2 with limits over the machine's": {machine(mountsV2, "0::/", limits{"cpu.max": "6400000 100000", "memory.max": "137438953472"}), Amount{8, 64 * gib}},
		"v2 outside its namespace":          {machine(mountsV2, "0::/../other", limits{"memory.max": "1073741824"}), Amount{8, 64 * gib}},
		"v1 with no limit": {machine(mountsV1, "4:memory:/\n1:cpu,cpuacct:/\n0::/", limits{
			"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000", "memory/memory.limit_in_bytes": "9223372036854771712",
		}), Amount{8, 64 * gib}},
		"v1 with a path for each controller": {machine(mountsV1, "5:cpuset:/c\n4:memory:/m/n\n1:cpu,cpuacct:/a/b\n0::/", limits{
			"cpu,cpuacct/a/cpu.cfs_quota_us": "50000", "cpu,cpuacct/a/cpu.cfs_period_us": "100000", "memory/m/memory.limit_in_bytes": "1073741824",
		}), Amount{0.5, gib}},
		"v1 in a container whose hidden parent is tighter": {machine(
			`40 36 0:36 /pods/a\134x2db /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory`, `4:memory:/pods/a\x2db`,
			limits{"memory/memory.limit_in_bytes": "4294967296", "memory/memory.stat": "rss 1\nhierarchical_memory_limit 3221225472"},
		), Amount{8, 3 * gib}},
		"v1 with another's cgroup mounted": {machine(
			"40 36 0:36 /pods/a /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory", "4:memory:/pods/ab", limits{"memory/memory.limit_in_bytes": "1073741824"},
		), Amount{8, 64 * gib}},
	} {
		t.Run(name, func(t *testing.T) { expect.Equal(t, detectIn(test.tree, 8), test.want) })
	}
}

func TestThisMachineHasCPUsAndMemory(t *testing.T) {
	found := Detect()
	t.Log(found)
	expect.Equal(t, found.CPUs > 0 && found.CPUs <= float64(runtime.NumCPU()) && found.Memory > 0, true)
}

func FuzzNoFileRaisesWhatTheMachineHas(f *testing.F) {
	f.Add(mountsV2, "0::/a", "150000 100000", "1073741824")
	f.Add(mountsV1, "4:memory:/../a", "max 0", "-1")
	f.Fuzz(func(t *testing.T, mounts, cgroups, cpu, memory string) {
		found := detectIn(machine(mounts, cgroups, map[string]string{"a/cpu.max": cpu, "a/memory.max": memory}), 8)
		expect.Equal(t, found.CPUs >= 0.001 && found.CPUs <= 8 && found.Memory > 0 && found.Memory <= 64*gib, true)
	})
}
