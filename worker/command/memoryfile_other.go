//go:build !linux

package command

import "os"

func memoryFile([]byte) *os.File { return nil }
