package main

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/hibiken/asynq"
)

type asynqPeer struct {
	server    *server
	redis     asynq.RedisClientOpt
	client    *asynq.Client
	inspector *asynq.Inspector
}

// openAsynq starts Redis with these flags for persistence.
func openAsynq(persistence ...string) opener {
	return func(ctx context.Context, at site) (queue, error) {
		server, err := startRedis(ctx, at, persistence...)
		if err != nil {
			return nil, err
		}
		// Redis shares one sync among the connections that are waiting, so each submitter gets its own.
		p := &asynqPeer{server: server, redis: asynq.RedisClientOpt{Addr: server.address, PoolSize: submitters}}
		p.client, p.inspector = asynq.NewClient(p.redis), asynq.NewInspector(p.redis)
		return inGo{p}, nil
	}
}

func (p *asynqPeer) submit(ctx context.Context, job payload) error {
	data, err := json.Marshal(job)
	if err == nil {
		_, err = p.client.EnqueueContext(ctx, asynq.NewTask("bench", data))
	}
	return err
}

func (*asynqPeer) submitBatch(context.Context, []payload) error { return errors.ErrUnsupported }
func (*asynqPeer) settle(context.Context) error                 { return nil }

func (p *asynqPeer) work(_ context.Context, slots int, handle func()) (func(), error) {
	// It polls an empty queue, by default once a second.
	worker := asynq.NewServer(p.redis, asynq.Config{Concurrency: slots, TaskCheckInterval: 20 * time.Millisecond, LogLevel: asynq.ErrorLevel})
	return worker.Shutdown, worker.Start(asynq.HandlerFunc(func(_ context.Context, task *asynq.Task) error {
		defer handle()
		return json.Unmarshal(task.Payload(), new(payload))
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
