// Package port hands out TCP ports, so that no two workers on a host give the same.
package port

import (
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"strconv"
	"syscall"
)

// Take returns the first free port of a range. It stays taken until hold is closed, or this process ends.
func Take(first, last int) (port int, hold io.Closer, err error) {
	for port := first; port <= last; port++ {
		hold, err := lock(port)
		if err != nil {
			continue
		}
		if err = try(port); err == nil {
			return port, hold, nil
		}
		if _ = hold.Close(); errors.Is(err, syscall.EMFILE) {
			return 0, nil, err
		}
	}
	return 0, nil, fmt.Errorf("no port from %d to %d is free on this worker: stop a service, or widen its --ports", first, last)
}

// lock covers the time until the job listens. Unlike a file, a socket is seen by
// just those who share the ports, whoever they run as.
func lock(port int) (io.Closer, error) {
	if runtime.GOOS == "linux" {
		return net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "@muster-port-" + strconv.Itoa(port)})
	}
	return net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
}

// try also tries loopback, which some systems let a listener on every address overlap.
func try(port int) error {
	for _, ip := range []net.IP{net.IPv4(127, 0, 0, 1), nil} {
		listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: ip, Port: port})
		if err != nil {
			return err
		}
		_ = listener.Close()
	}
	return nil
}
