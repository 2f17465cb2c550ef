package testproc

import "syscall"

// orphanGuard ends a process even if the test binary dies with no cleanup, as at its timeout.
func orphanGuard() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
