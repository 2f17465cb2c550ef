package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"os/exec"
	"syscall"
	"time"
)

const loopback = "127.0.0.1"

// A server is a peer's, in a process of its own.
type server struct {
	cmd    *exec.Cmd
	output bytes.Buffer
}

func freePort() (string, error) {
	listener, err := net.Listen("tcp", loopback+":0") //nolint:noctx // Binding does not wait.
	if err != nil {
		return "", err
	}
	_, port, _ := net.SplitHostPort(listener.Addr().String()) // It is a TCP address.
	return port, listener.Close()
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
	_ = s.cmd.Process.Signal(syscall.SIGINT) // It may have exited.
	_ = s.cmd.Wait()
}
