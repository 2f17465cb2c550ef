package main

import (
	"context"
	"crypto/rand"

	"github.com/nats-io/nats.go/jetstream"
)

// measureStream writes bare bytes to a synced stream, in messages as large as Muster's requests. That is the most that NATS and the disk can take.
func measureStream(ctx context.Context, dir string, jobs int, into figures) error {
	s, conn, err := startNATS(ctx, site{dir: dir})
	if err != nil {
		return err
	}
	defer s.stop()
	defer conn.Close()
	streams, err := jetstream.New(conn)
	if err == nil {
		_, err = streams.CreateStream(ctx, jetstream.StreamConfig{Name: "bytes"})
	}
	message, messages := make([]byte, 512<<10), jobs/400
	_, _ = rand.Read(message) // It never fails.
	took, _ := timed(func() error {
		for n := 0; n < messages && err == nil; n++ {
			_, err = streams.Publish(ctx, "bytes", message)
		}
		return err
	})
	into[submit4K] = took.rate(messages*len(message)) / 1e6
	into[submit64K] = into[submit4K]
	return err
}
