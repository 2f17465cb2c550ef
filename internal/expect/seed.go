package expect

import (
	"flag"
	"runtime/debug"
	"testing"
)

// RunSeeded runs a package that has property tests. Flags such as -rapid.seed=0 -rapid.checks=10000 override it.
func RunSeeded(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "300", "rapid.steps": "150", "rapid.nofailfile": "true"} {
		Must(0, flag.Set(name, value))
	}
	if flag.Parse(); testing.Short() {
		Must(0, flag.Set("rapid.checks", "20"))
	}
	// These tests make much garbage and keep little. Benchmarks need the usual collector.
	if flag.Lookup("test.bench").Value.String() == "" {
		debug.SetGCPercent(800)
	}
	m.Run()
}
