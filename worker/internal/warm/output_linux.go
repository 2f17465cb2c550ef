package warm

import (
	"cmp"
	"io"

	"golang.org/x/sys/unix"
)

// read sets holding, unless it is waiting with nothing held.
func (o *output) read(into []byte, holds bool) (n int, err error) {
	raw, err := o.reader.SyscallConn()
	if err != nil {
		return 0, err
	}
	closed := raw.Read(func(fd uintptr) (done bool) {
		o.holding.Store(true)
		if n, err = unix.Read(int(fd), into); err == unix.EAGAIN { //nolint:errorlint // It is an Errno.
			o.holding.Store(holds)
			return false
		}
		return true
	})
	if n <= 0 {
		return 0, cmp.Or(closed, err, io.EOF)
	}
	return n, nil
}

// isDrained spares a silent job the trip of a mark.
func (o *output) isDrained() (drained bool) {
	if raw, err := o.reader.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			waiting, err := unix.IoctlGetInt(int(fd), unix.TIOCINQ)
			drained = err == nil && waiting == 0 && !o.holding.Load()
		})
	}
	return drained
}
