package main

import (
	"context"
	"encoding/json"
	"errors"
	"log"
	"os"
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

func startNATS(ctx context.Context, at site) (s *server, conn *nats.Conn, err error) {
	self, selfErr := os.Executable()
	address, err := freeAddress()
	if err = errors.Join(err, selfErr); err != nil {
		return nil, nil, err
	}
	s, err = startServer(ctx, at.command(self, natsRole, portOf(address), at.dir), func() (err error) {
		conn, err = nats.Connect(address)
		return err
	})
	return s, conn, err
}

func openJetStream(ctx context.Context, at site) (_ queue, err error) {
	p := &jetStreamPeer{}
	if p.server, p.conn, err = startNATS(ctx, at); err != nil {
		return nil, err
	}
	if err := p.create(ctx); err != nil {
		p.close()
		return nil, err
	}
	return inGo{p}, nil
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

func (p *jetStreamPeer) submit(ctx context.Context, job payload) error {
	id := nuid.Next()
	data, err := json.Marshal(job)
	if err == nil {
		_, err = p.records.PutString(ctx, id, "pending "+string(data))
	}
	if err == nil {
		_, err = p.streams.Publish(ctx, "jobs."+id, data)
	}
	return err
}

func (p *jetStreamPeer) submitBatch(ctx context.Context, jobs []payload) error {
	var group errgroup.Group
	for _, job := range jobs {
		group.Go(func() error { return p.submit(ctx, job) })
	}
	return group.Wait()
}

func (*jetStreamPeer) settle(context.Context) error { return nil }

func (p *jetStreamPeer) work(ctx context.Context, slots int, handle func()) (func(), error) {
	free := make(chan struct{}, slots)
	var running sync.WaitGroup
	consuming, err := p.consumer.Consume(func(msg jetstream.Msg) {
		free <- struct{}{}
		running.Go(func() {
			defer func() { <-free }()
			if err := p.run(ctx, msg, handle); err != nil {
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

func (p *jetStreamPeer) run(ctx context.Context, msg jetstream.Msg, handle func()) error {
	id := msg.Subject()[len("jobs."):]
	if _, err := p.records.PutString(ctx, id, "running "+string(msg.Data())); err != nil {
		return err
	}
	if err := json.Unmarshal(msg.Data(), new(payload)); err != nil {
		return err
	}
	handle()
	if _, err := p.records.PutString(ctx, id, "completed "+string(msg.Data())); err != nil {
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
