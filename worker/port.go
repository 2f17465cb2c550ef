package worker

import (
	"fmt"
	"io"
	"net/netip"

	"github.com/muster/muster/worker/internal/port"
)

const loopback = "127.0.0.1"

// takePort returns a port for a job, and the address where others reach it.
func (s *session) takePort() (number int, host string, hold io.Closer, err error) {
	if number, hold, err = port.Take(s.config.FirstPort, s.config.LastPort); err != nil {
		return 0, "", nil, fmt.Errorf("%w: %w", ErrAtCapacity, err)
	}
	local, _ := netip.ParseAddrPort(s.link.Conn.LocalAddr()) // A connection within the process has none.
	switch {
	case s.config.Address != "":
		host = s.config.Address
	case local.IsValid() && !local.Addr().IsLoopback():
		host = local.Addr().Unmap().String()
	default:
		host = loopback
	}
	return number, host, hold, nil
}
