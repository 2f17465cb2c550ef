package signals

import (
	"os"
	"sync/atomic"
)

var onReload atomic.Pointer[func() bool]

// OnReload has HUP call a function, and not stop the process. A HUP that says the terminal has closed still stops it.
func OnReload(reload func()) {
	hadTerminal := hasTerminal()
	onReload.Store(new(func() bool {
		if hadTerminal && !hasTerminal() {
			return false
		}
		reload()
		return true
	}))
	catchHUP(reload)
}

// reloaded reports whether a HUP has been dealt with.
func reloaded() bool {
	reload := onReload.Load()
	return reload != nil && (*reload)()
}

func hasTerminal() bool {
	terminal, err := os.Open("/dev/tty")
	return err == nil && terminal.Close() == nil
}
