//go:build unix && !linux

package process

import (
	"fmt"
	"os"
	"syscall"
)

func attributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

func self() (string, error) { return os.Executable() }

// marked finds nothing where there is no /proc: a process that leaves its group is not followed.
func marked(string) []int { return nil }

func (*group) pids() []int { return nil }

func (g *group) members() []member {
	if syscall.Kill(-g.leader, 0) != nil {
		return nil
	}
	return []member{{name: fmt.Sprint("process group ", g.leader)}}
}

func unblockSignals() (restore func()) { return func() {} }
