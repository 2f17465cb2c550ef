package main

import (
	"bytes"
	"context"
	"errors"
	"log"
	"log/slog"
	"os"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/worker"
)

// musterPeer uses the public libraries, and an admin in a process of its own.
type musterPeer struct {
	server *server
	client *client.Client
	conn   *nats.Conn
}

var warnings = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))

// openMuster gives the queue these settings.
func openMuster(binary string, settings client.Settings) opener {
	return func(ctx context.Context, at site) (queue, error) {
		address, err := freeAddress()
		web, webErr := freeAddress()
		if err = errors.Join(err, webErr); err != nil {
			return nil, err
		}
		p := &musterPeer{}
		cmd := at.command(binary, "admin", "serve", "--data-dir", at.dir, "--nats-listen", address, "--http-listen", web)
		if p.server, err = startServer(ctx, cmd, func() (err error) { p.conn, err = nats.Connect(address); return err }); err != nil {
			return nil, err
		}
		if err = p.server.listensAt(ctx, at, address); err == nil {
			p.client, err = client.Connect(client.Config{Server: address, Logger: warnings})
		}
		if err == nil && settings != nil {
			_, err = p.client.SetQueue(ctx, settings)
		}
		if err == nil {
			err = p.settle(ctx)
		}
		if err != nil {
			p.close()
			return nil, err
		}
		return inGo{p}, nil
	}
}

func (p *musterPeer) submit(ctx context.Context, job payload) error {
	_, err := p.client.Submit(ctx, client.NewJob{Type: "bench", Payload: job})
	return err
}

func (p *musterPeer) submitBatch(ctx context.Context, jobs []payload) error {
	batch := make([]client.NewJob, len(jobs))
	for i, job := range jobs {
		batch[i] = client.NewJob{Type: "bench", Payload: job}
	}
	_, err := p.client.SubmitBatch(ctx, batch)
	return err
}

// settle waits until the queue's KV bucket has all that was committed before. A checkpoint follows each round of writes.
func (p *musterPeer) settle(ctx context.Context) error {
	mark := strconv.FormatInt(time.Now().UnixNano(), 10)
	if _, err := p.client.SetQueue(ctx, client.Settings{"context.bench": mark}); err != nil {
		return err
	}
	streams, err := jetstream.New(p.conn)
	if err != nil {
		return err
	}
	bucket, err := streams.KeyValue(ctx, buckets.OfQueue(p.client.Queue()))
	if err != nil {
		return err
	}
	return await(ctx, 10*time.Minute, func() (bool, error) {
		config, configErr := bucket.Get(ctx, buckets.QueueConfigKey)
		checkpoint, checkpointErr := bucket.Get(ctx, buckets.CheckpointKey)
		return configErr == nil && checkpointErr == nil && bytes.Contains(config.Value(), []byte(mark)) && checkpoint.Revision() > config.Revision(), nil
	})
}

func (p *musterPeer) work(ctx context.Context, slots int, handle func()) (func(), error) {
	w := worker.New(worker.Config{Server: p.server.forWorker, Slots: slots, Logger: warnings})
	worker.Handle(w, "bench", func(context.Context, *worker.Job[payload]) (struct{}, error) {
		handle()
		return struct{}{}, nil
	})
	ctx, stop := context.WithCancel(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if err := w.Run(ctx); err != nil {
			log.Print("Muster's worker has stopped: ", err)
		}
	}()
	return func() {
		stop()
		<-stopped
	}, nil
}

// drained counts the time that the KV bucket takes to catch up.
func (p *musterPeer) drained(ctx context.Context, _ int) (bool, error) {
	info, err := p.client.QueueInfo(ctx)
	if err != nil || info.Jobs.Live() > 0 {
		return false, err
	}
	return true, p.settle(ctx)
}

func (p *musterPeer) close() {
	if p.conn.Close(); p.client != nil {
		p.client.Close()
	}
	p.server.stop()
}
