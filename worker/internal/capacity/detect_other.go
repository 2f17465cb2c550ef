//go:build !linux && !darwin && !windows

package capacity

import "runtime"

func detect() Amount { return Amount{CPUs: float64(runtime.NumCPU())} }
