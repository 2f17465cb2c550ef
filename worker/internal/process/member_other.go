//go:build !linux

package process

// A member stands for all of a group, where its processes cannot be told apart.
type member struct {
	name string
	used effort
}

func (m member) String() string        { return m.name }
func (m member) effort() effort        { return m.used }
func (member) mayHaveEnded() bool      { return true }
func (member) fileOpenToWrite() string { return "" }
