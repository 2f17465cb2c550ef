//go:build !linux

package testproc

import "syscall"

func orphanGuard() *syscall.SysProcAttr { return nil }
