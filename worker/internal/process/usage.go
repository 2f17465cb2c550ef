package process

import "time"

// Usage is what a program used, with all that it started. A figure that is not known is 0.
type Usage struct {
	// PeakMemory is in bytes.
	PeakMemory uint64
	CPU        time.Duration
}

const markVariable = "MUSTER_PROCESS_MARK"
