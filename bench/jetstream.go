package main

import (
	"context"
	"errors"
	"log"
	"net"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"sync/atomic"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"
	"golang.org/x/sync/errgroup"
)

// natsRole is the argument that makes this program a NATS server.
const natsRole = "nats-server"

// A jetStreamPeer is the plain design: a work-queue stream, and a KV record that
// is written when a job is submitted, starts and ends.
type jetStreamPeer struct {
	server   *server
	conn     *nats.Conn
	streams  jetstream.JetStream
	consumer jetstream.Consumer
	records  jetstream.KeyValue
	finished atomic.Int64
}

func serveNATS(port, dir string) error {
	number, err := strconv.Atoi(port)
	if err != nil {
		return err
	}
	s, err := natsserver.NewServer(&natsserver.Options{Host: loopback, Port: number, JetStream: true, SyncAlways: true, StoreDir: dir})
	if err != nil {
		return err
	}
	s.Start()
	s.WaitForShutdown()
	return errors.New("the NATS server has stopped")
}

func openJetStream(ctx context.Context, dir string) (peer, error) {
	self, selfErr := os.Executable()
	port, err := freePort()
	if err = errors.Join(err, selfErr); err != nil {
		return nil, err
	}
	p := &jetStreamPeer{}
	p.server, err = startServer(ctx, exec.Command(self, natsRole, port, dir), func() (err error) { //nolint:noctx // The server is stopped in good order.
		p.conn, err = nats.Connect(net.JoinHostPort(loopback, port))
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := p.create(ctx); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *jetStreamPeer) create(ctx context.Context) (err error) {
	if p.streams, err = jetstream.New(p.conn); err != nil {
		return err
	}
	if p.records, err = p.streams.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: "records"}); err != nil {
		return err
	}
	stream, err := p.streams.CreateStream(ctx, jetstream.StreamConfig{Name: "jobs", Subjects: []string{"jobs.*"}, Retention: jetstream.WorkQueuePolicy})
	if err != nil {
		return err
	}
	p.consumer, err = stream.CreateConsumer(ctx, jetstream.ConsumerConfig{Durable: "worker", MaxAckPending: -1})
	return err
}

func (p *jetStreamPeer) submit(ctx context.Context) error {
	id := nuid.Next()
	if _, err := p.records.PutString(ctx, id, "pending "+payload); err != nil {
		return err
	}
	_, err := p.streams.Publish(ctx, "jobs."+id, []byte(payload))
	return err
}

func (p *jetStreamPeer) submitBatch(ctx context.Context, jobs int) error {
	var group errgroup.Group
	for range jobs {
		group.Go(func() error { return p.submit(ctx) })
	}
	return group.Wait()
}

func (*jetStreamPeer) settle(context.Context) error { return nil }

func (p *jetStreamPeer) work(ctx context.Context, slots int, started func()) (func(), error) {
	free := make(chan struct{}, slots)
	var running sync.WaitGroup
	consuming, err := p.consumer.Consume(func(msg jetstream.Msg) {
		free <- struct{}{}
		running.Go(func() {
			defer func() { <-free }()
			if err := p.run(ctx, msg, started); err != nil {
				log.Print("a job will come again: ", err)
			}
		})
	}, jetstream.PullMaxMessages(slots))
	return func() {
		consuming.Stop()
		<-consuming.Closed()
		running.Wait()
	}, err
}

func (p *jetStreamPeer) run(ctx context.Context, msg jetstream.Msg, started func()) error {
	id := msg.Subject()[len("jobs."):]
	if _, err := p.records.PutString(ctx, id, "running "+payload); err != nil {
		return err
	}
	started()
	if _, err := p.records.PutString(ctx, id, "completed "+payload); err != nil {
		return err
	}
	err := msg.DoubleAck(ctx)
	if err == nil {
		p.finished.Add(1)
	}
	return err
}

func (p *jetStreamPeer) drained(_ context.Context, jobs int) (bool, error) {
	return p.finished.Load() >= int64(jobs), nil
}

func (p *jetStreamPeer) close() {
	p.conn.Close()
	p.server.stop()
}
