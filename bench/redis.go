package main

import (
	"context"
	"net"
	"os/exec"
)

// startRedis takes flags for persistence. It makes no snapshots.
func startRedis(ctx context.Context, dir string, persistence ...string) (_ *server, address string, _ error) {
	port, err := freePort()
	if err != nil {
		return nil, "", err
	}
	address = net.JoinHostPort(loopback, port)
	cmd := exec.Command("redis-server", append([]string{"--bind", loopback, "--port", port, "--dir", dir, "--save", ""}, persistence...)...) //nolint:noctx // The server is stopped in good order.
	s, err := startServer(ctx, cmd, func() error {
		conn, err := (&net.Dialer{}).DialContext(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	return s, address, err
}
