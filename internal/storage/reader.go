package storage

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	scanBatch    = 4096
	endlessBatch = 64
	// A pull asks for about what the link carries in pullTakes. More would hold up
	// all else on the connection, and have the server drop it as too slow.
	firstWindow = 256 << 10
	leastWindow = 32 << 10
	mostWindow  = 8 << 20
	pullTakes   = time.Second
	// idleAfter is how long an endless reader waits for a message before it hears that there is none.
	idleAfter = 2 * time.Second
	// In a cluster, the first pull can overtake the news that the consumer exists, and so is repeated.
	firstPullWithin = 20 * time.Millisecond
	// placementTries is for getting a consumer on one replica of five, which NATS picks at random.
	placementTries = 40
)

var (
	// errCaughtUp says that the replica has no more at present.
	errCaughtUp  = errors.New("there are no more messages")
	errNoReplica = errors.New("no other replica answers")
)

// A stored message is one that was read from a stream.
type stored struct {
	subject  string
	header   nats.Header
	data     []byte
	sequence uint64
}

func storedOf(msg *jetstream.RawStreamMsg) stored {
	return stored{msg.Subject, msg.Header, msg.Data, msg.Sequence}
}

// A reader gets the messages of one replica in order, and fails if it misses one.
// It pulls by itself, since the library's readers give up on a slow link, and hold
// a channel of a million places each.
type reader struct {
	stream   stream
	consumer jetstream.Consumer
	// replica names the server that it reads.
	replica  string
	endless  bool
	inbox    string
	sub      *nats.Subscription
	messages chan *nats.Msg
	received uint64

	pulls, window int
	// due is how many messages the last pull may yet bring, and got the bytes that it has.
	due, got int
	pulledAt time.Time
	// heard is set once the consumer has answered, and large if the next message is over the window.
	heard, large bool
}

// consume makes a consumer on a replica that is wanted. The config says where it starts, and what it gets.
func (s stream) consume(ctx context.Context, config jetstream.ConsumerConfig, wanted func(replica string) bool) (*reader, error) {
	config.DeliverPolicy, config.OptStartSeq, config.AckPolicy = jetstream.DeliverByStartSequencePolicy, max(config.OptStartSeq, 1), jetstream.AckNonePolicy
	config.MemoryStorage, config.Replicas, config.InactiveThreshold = true, 1, 30*time.Second
	for range placementTries {
		tryCtx, cancel := s.try(ctx, requestTimeout)
		consumer, err := s.handle.CreateConsumer(tryCtx, config)
		if cancel(); err != nil {
			return nil, err
		}
		r := &reader{stream: s, consumer: consumer, inbox: s.js.Conn().NewInbox(), window: firstWindow}
		if cluster := consumer.CachedInfo().Cluster; cluster != nil && s.replicated() {
			r.replica = cluster.Leader
		}
		if wanted(r.replica) {
			return r, nil
		}
		r.close()
	}
	return nil, errNoReplica
}

// close does not wait, since a consumer that is left behind expires.
func (r *reader) close() {
	if r.sub != nil {
		_ = r.sub.Unsubscribe()
	}
	_ = r.stream.js.Conn().PublishRequest(r.subjectOf("DELETE"), r.inbox, nil)
}

func (r *reader) subjectOf(verb string) string {
	return r.stream.api("CONSUMER." + verb + "." + r.stream.name + "." + r.consumer.CachedInfo().Name)
}

func (r *reader) replySubject() string { return r.inbox + "." + strconv.Itoa(r.pulls) }

func (r *reader) pull() (err error) {
	conn, batch, wait := r.stream.js.Conn(), scanBatch, `"no_wait":true`
	if r.endless {
		batch = endlessBatch
	}
	if r.sub == nil {
		r.messages = make(chan *nats.Msg, 2*batch)
		if r.sub, err = conn.ChanSubscribe(r.inbox+".*", r.messages); err != nil {
			return err
		}
	}
	if took := time.Since(r.pulledAt); r.got > 0 && took > pullTakes && !r.endless {
		r.window = max(r.window/2, leastWindow)
	} else if r.got > r.window/4 && took < pullTakes/4 {
		r.window = min(r.window*2, mostWindow)
	}
	window := r.window
	if !r.heard || r.large {
		batch, window = 1, 0
	} else if r.endless {
		wait = fmt.Sprintf(`"expires":%d`, idleAfter)
	}
	r.pulls, r.due, r.got, r.pulledAt, r.large = r.pulls+1, batch, 0, time.Now(), false
	return conn.PublishRequest(r.subjectOf("MSG.NEXT"), r.replySubject(), fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,%s}`, batch, window, wait))
}

func (r *reader) next(ctx context.Context) (stored, error) {
	for {
		if r.due <= 0 {
			if err := r.pull(); err != nil {
				return stored{}, err
			}
		}
		msg, err := r.await(ctx)
		switch {
		case err != nil:
			return stored{}, err
		case msg.Reply != "":
			return r.count(msg)
		case msg.Subject != r.replySubject():
			// It ends an earlier pull.
			continue
		}
		r.due = 0
		switch status, why := msg.Header.Get("Status"), msg.Header.Get("Description"); {
		case status == "404" || status == "408":
			r.heard = true
			return stored{}, errCaughtUp
		case strings.Contains(why, "Exceeds MaxBytes") || strings.Contains(why, "Batch Completed"):
			r.large = r.got == 0
		default:
			return stored{}, fmt.Errorf("NATS ended a read with %s %s", status, why)
		}
	}
}

func (r *reader) await(ctx context.Context) (*nats.Msg, error) {
	if r.heard && len(r.messages) > 0 {
		return <-r.messages, nil
	}
	timeout := requestTimeout
	if r.endless {
		timeout = idleAfter + time.Second
	}
	ctx, cancel := r.stream.try(ctx, timeout)
	defer cancel()
	var again <-chan time.Time
	for pause := firstPullWithin; ; {
		if !r.heard && again == nil && r.pulls < endlessBatch/8 {
			again, pause = time.After(pause), 2*pause
		}
		select {
		case msg := <-r.messages:
			if r.heard || msg.Reply != "" || msg.Header.Get("Status") != "503" {
				return msg, nil
			}
		case <-again:
			if again = nil; r.pull() != nil {
				return nil, nats.ErrDisconnected
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (r *reader) count(msg *nats.Msg) (stored, error) {
	metadata, err := msg.Metadata()
	if err != nil {
		return stored{}, err
	}
	r.received, r.due, r.got, r.heard = r.received+1, r.due-1, r.got+len(msg.Data)+1, true
	if metadata.Sequence.Consumer != r.received {
		return stored{}, fmt.Errorf("the connection dropped a message before %d", metadata.Sequence.Stream)
	}
	return stored{msg.Subject, msg.Header, msg.Data, metadata.Sequence.Stream}, nil
}
