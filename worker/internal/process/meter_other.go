//go:build unix && !linux

package process

import "os"

// A meter has only what the system says of the program and the children that it waited for. That
// has the memory of the largest process, and not of all, so it gives no figure for memory.
type meter struct{ incomplete bool }

func newMeter(_ *group, spec Spec) *meter { return &meter{incomplete: spec.RunsAs != ""} }

// beforeSignal notes that some processes will end with nobody waiting for them.
func (m *meter) beforeSignal() { m.incomplete = true }

func (m *meter) finish(state *os.ProcessState) Usage {
	if m.incomplete || state == nil {
		return Usage{}
	}
	return Usage{CPU: state.UserTime() + state.SystemTime()}
}
