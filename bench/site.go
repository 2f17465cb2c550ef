package main

import (
	"context"
	"net"
	"os/exec"
	"sync"
	"time"
)

const (
	slowSync  = "2000" // microseconds
	linkDelay = 5 * time.Millisecond
)

// A site is where a server runs.
type site struct {
	dir string
	// slowDisk adds slowSync to each sync, and farWorker puts linkDelay between the worker and the server, each way.
	slowDisk, farWorker bool
}

// command is not ended by a context, since a server is stopped in good order.
func (at site) command(args ...string) *exec.Cmd {
	if at.slowDisk {
		// With -D the server keeps the process id, and so gets our signal.
		args = append([]string{
			"strace", "-D", "-f", "--seccomp-bpf", "-o", "/dev/null", "-e", "trace=fsync,fdatasync", "-e", "inject=fsync,fdatasync:delay_exit=" + slowSync,
		}, args...)
	}
	return exec.Command(args[0], args[1:]...) //nolint:noctx // See above.
}

// delayLink returns an address that leads to another, late. It serves until stop is called.
func delayLink(ctx context.Context, to string) (address string, stop func(), err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", loopback+":0")
	if err != nil {
		return "", nil, err
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go join(ctx, near, to)
		}
	}()
	return listener.Addr().String(), func() { _ = listener.Close() }, nil
}

func join(ctx context.Context, near net.Conn, to string) {
	defer near.Close()
	far, err := new(net.Dialer).DialContext(ctx, "tcp", to)
	if err != nil {
		return
	}
	var both sync.WaitGroup
	both.Go(func() { copyLate(far, near) })
	both.Go(func() { copyLate(near, far) })
	both.Wait()
}

// copyLate delays bytes, and does not limit their rate. It closes to at the end.
func copyLate(to, from net.Conn) {
	type packet struct {
		data []byte
		due  time.Time
	}
	underWay := make(chan packet, 4096)
	go func() {
		defer close(underWay)
		for buffer := make([]byte, 64<<10); ; {
			n, err := from.Read(buffer)
			if underWay <- (packet{append([]byte(nil), buffer[:n]...), time.Now().Add(linkDelay)}); err != nil {
				return
			}
		}
	}()
	for p := range underWay {
		time.Sleep(time.Until(p.due))
		_, _ = to.Write(p.data) // If that side has gone, the other copy ends this one.
	}
	_ = to.Close()
}
