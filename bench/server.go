package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

const loopback = "127.0.0.1"

// A server is a peer's, in a process of its own.
type server struct {
	cmd    *exec.Cmd
	output bytes.Buffer
	// forWorker is address, unless the worker is to be far away.
	address, forWorker string
	stopLink           func()
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", loopback+":0") //nolint:noctx // Binding does not wait.
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

func portOf(address string) string { return strings.TrimPrefix(address, loopback+":") }

// listensAt makes the way to a server that its site asks for.
func (s *server) listensAt(ctx context.Context, at site, address string) (err error) {
	if s.address, s.forWorker = address, address; at.farWorker {
		s.forWorker, s.stopLink, err = delayLink(ctx, address)
	}
	return err
}

// startServer returns once connect works.
func startServer(ctx context.Context, cmd *exec.Cmd, connect func() error) (*server, error) {
	s := &server{cmd: cmd}
	cmd.Stdout, cmd.Stderr = &s.output, &s.output
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	var last error
	if err := await(ctx, 30*time.Second, func() (bool, error) { last = connect(); return last == nil, nil }); err != nil {
		s.stop()
		return nil, fmt.Errorf("%s did not start: %w\n%s", cmd.Path, cmp.Or(last, err), &s.output)
	}
	return s, nil
}

// stop interrupts, which each of the servers takes for a quick and orderly stop.
func (s *server) stop() {
	if s.stopLink != nil {
		s.stopLink()
	}
	_ = s.cmd.Process.Signal(syscall.SIGINT) // It may have exited.
	_ = s.cmd.Wait()
}
