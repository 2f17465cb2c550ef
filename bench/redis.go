package main

import (
	"context"
	"net"
)

var durableRedis = []string{"--appendonly", "yes", "--appendfsync", "always"}

// startRedis takes flags for persistence. It makes no snapshots.
func startRedis(ctx context.Context, at site, persistence ...string) (*server, error) {
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	cmd := at.command(append([]string{"redis-server", "--bind", loopback, "--port", portOf(address), "--dir", at.dir, "--save", ""}, persistence...)...)
	s, err := startServer(ctx, cmd, func() error {
		conn, err := (&net.Dialer{}).DialContext(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
	if err != nil {
		return nil, err
	}
	return s, s.listensAt(ctx, at, address)
}
