package process

import "time"

// Usage is what a program used, with all that it started. A figure that is not known is 0.
type Usage struct {
	// PeakMemory is in bytes.
	PeakMemory uint64
	CPU        time.Duration
}

const markVariable = "MUSTER_PROCESS_MARK"

// Mark returns an environment entry for [Spec.RunsAs]. The name must be unique on the machine.
func Mark(name string) string { return markVariable + "=" + name }
