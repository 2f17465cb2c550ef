// Package capacity finds how many CPUs and how much memory this process may use.
package capacity

// An Amount has CPUs to a thousandth, and memory in bytes. Memory is 0 if the system does not say.
type Amount struct {
	CPUs   float64
	Memory uint64
}

// Detect returns what the machine has, within the process's CPU affinity and, on Linux, its cgroups.
func Detect() Amount {
	found := detect()
	// Whole MiB read better, and the rest is of no use to a job.
	found.Memory -= found.Memory % (1 << 20)
	return found
}
