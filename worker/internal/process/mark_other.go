//go:build unix && !linux

package process

import (
	"os"
	"syscall"
	"time"
)

func attributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

func self() (string, error) { return os.Executable() }

// marked finds nothing where there is no /proc: a process that leaves its group is not followed.
func marked(string, int, time.Duration) []int { return nil }
