package main

import (
	"context"
	"errors"
	"net"
	"os/exec"
	"time"

	"github.com/hibiken/asynq"
)

type asynqPeer struct {
	server    *server
	redis     asynq.RedisClientOpt
	client    *asynq.Client
	inspector *asynq.Inspector
}

// openAsynq starts Redis with these flags for persistence, and no snapshots.
func openAsynq(persistence ...string) opener {
	return func(ctx context.Context, dir string) (peer, error) {
		port, err := freePort()
		if err != nil {
			return nil, err
		}
		// Redis shares one sync among the connections that are waiting, so each submitter gets its own.
		p := &asynqPeer{redis: asynq.RedisClientOpt{Addr: net.JoinHostPort(loopback, port), PoolSize: submitters}}
		cmd := exec.Command("redis-server", append([]string{"--bind", loopback, "--port", port, "--dir", dir, "--save", ""}, persistence...)...) //nolint:noctx // The server is stopped in good order.
		p.server, err = startServer(ctx, cmd, func() error {
			conn, err := (&net.Dialer{}).DialContext(ctx, "tcp", p.redis.Addr)
			if err != nil {
				return err
			}
			return conn.Close()
		})
		if err != nil {
			return nil, err
		}
		p.client, p.inspector = asynq.NewClient(p.redis), asynq.NewInspector(p.redis)
		return p, nil
	}
}

func (p *asynqPeer) submit(ctx context.Context) error {
	_, err := p.client.EnqueueContext(ctx, asynq.NewTask("bench", []byte(payload)))
	return err
}

func (*asynqPeer) submitBatch(context.Context, int) error { return errors.ErrUnsupported }
func (*asynqPeer) settle(context.Context) error           { return nil }

func (p *asynqPeer) work(_ context.Context, slots int, started func()) (func(), error) {
	// It polls an empty queue, by default once a second.
	worker := asynq.NewServer(p.redis, asynq.Config{Concurrency: slots, TaskCheckInterval: 20 * time.Millisecond, LogLevel: asynq.ErrorLevel})
	return worker.Shutdown, worker.Start(asynq.HandlerFunc(func(context.Context, *asynq.Task) error {
		started()
		return nil
	}))
}

func (p *asynqPeer) drained(context.Context, int) (bool, error) {
	info, err := p.inspector.GetQueueInfo("default")
	return err == nil && info.Size == 0, err
}

func (p *asynqPeer) close() {
	_ = errors.Join(p.client.Close(), p.inspector.Close()) // The server is about to be thrown away.
	p.server.stop()
}
