// Package kv reads and watches what Muster keeps in NATS KV: each queue's configs
// and tracked jobs, and the leases of admins. It is for dashboards and other tools,
// and asks nothing of the admins. Package [buckets] has the names and the keys.
//
// A queue's bucket is a copy. It usually trails the queue by about a tenth of a
// second, by a few seconds when the queue is busy, and by any time when it has no owner. So a job
// that was just submitted may not be found yet. To act on the present state, use
// package [client].
//
// Errors match [client.ErrNotFound], [client.ErrInvalid], [client.ErrForbidden] and
// [client.ErrUnavailable], or those of this package.
package kv

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/kv/buckets"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

var (
	// ErrNoBucket says that a whole bucket is missing, as that of a queue which was never used is.
	// Such an error also matches [client.ErrNotFound].
	ErrNoBucket = errors.New("no such bucket")
	// ErrUntracked says that a queue's bucket has no jobs, since its tracked_jobs is off. It also ends a watch.
	ErrUntracked = errors.New("the queue does not track its jobs")
	// ErrUnreadable says that a key has a value that Muster did not write.
	ErrUnreadable = errors.New("unreadable value")
)

const defaultPatience = 30 * time.Second

// Config says where a Reader connects. The zero value suits a Muster on this machine.
type Config struct {
	// Server is one or more NATS URLs, with commas between them. The default is
	// $MUSTER_SERVER, then $NATS_URL, then nats://127.0.0.1:4222.
	Server string
	// Queue is the one whose configs and jobs are read. The default is "default".
	Queue string
	// Token is for a Muster that has auth. It must be an operator's, since no other
	// role may use JetStream. The default is $MUSTER_TOKEN.
	Token string
	// Caller is the name that an outside NATS has bound to the credentials in NATS. A token needs none.
	Caller string
	// Domain is the JetStream domain, for a NATS that is reached through a leaf node.
	Domain string
	// Patience is how long a call keeps trying while NATS does not answer, or the bucket
	// is being rebuilt. The default is 30s. A watch that has begun never gives up.
	Patience time.Duration
	// Logger hears of lost connections and long waits. By default nothing is logged.
	Logger *slog.Logger
	// NATS has further options for the connection, such as credentials and TLS.
	NATS []nats.Option
}

// A Reader reads one queue's bucket, and the leases of all. It is safe for concurrent use.
type Reader struct {
	link     *link.Link
	streams  jetstream.JetStream
	patience time.Duration
	log      *slog.Logger
}

// Connect fails if no server can be reached now. After that it reconnects for ever.
func Connect(config Config) (*Reader, error) {
	if err := api.CheckDomain(config.Domain); err != nil {
		return nil, api.Invalid(err)
	}
	r := &Reader{patience: cmp.Or(config.Patience, defaultPatience), log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler))}
	target := link.Target{Server: config.Server, Queue: config.Queue, Token: config.Token, Caller: config.Caller}
	var err error
	if r.link, err = link.Dial(target, r.log, append([]nats.Option{nats.Name("muster kv")}, config.NATS...)...); err != nil {
		return nil, err
	}
	if config.Domain == "" {
		r.streams, err = jetstream.New(r.link.Conn)
	} else {
		r.streams, err = jetstream.NewWithDomain(r.link.Conn, config.Domain)
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// Close ends the connection. Calls and watches that are under way fail.
func (r *Reader) Close() { r.link.Conn.Close() }

// In returns a reader for another queue. It shares the connection, so closing either closes both.
func (r *Reader) In(queue string) (*Reader, error) {
	moved, err := r.link.In(queue)
	if err != nil {
		return nil, err
	}
	other := *r
	other.link = moved
	return &other, nil
}

// Jobs has the queue's tracked jobs by id, until retention lets them go. They lack
// live progress, waiting reasons, and any payload or result over 16 KiB.
func (r *Reader) Jobs() Table[client.Job] {
	view := r.view()
	view.forJobs = true
	return Table[client.Job]{bucket: view, prefix: buckets.Job, check: subjects.CheckID, decode: decodeJSON[client.Job]}
}

// TypeConfigs has the settings of the queue's job types, by the type's name: the
// policy, and config values under "config.NAME". A sensitive value is hidden.
func (r *Reader) TypeConfigs() Table[Settings] {
	return Table[Settings]{bucket: r.view(), prefix: buckets.TypeConfig, check: nameOf("job type"), decode: decodeJSON[Settings]}
}

// Descriptors has the forms and defaults of the job types that a worker has described, by the type's name.
func (r *Reader) Descriptors() Table[*pb.Descriptor] {
	return Table[*pb.Descriptor]{bucket: r.view(), prefix: buckets.Descriptor, check: nameOf("job type"), decode: decodeDescriptor}
}

// AdminLeases has the admins by instance. A watch yields every renewal.
func (r *Reader) AdminLeases() Table[buckets.AdminLease] {
	return Table[buckets.AdminLease]{bucket: r.leases(), prefix: buckets.Admin, check: nameOf("instance"), decode: decodeJSON[buckets.AdminLease]}
}

// QueueLeases has every queue by name, with the admin that should own it.
func (r *Reader) QueueLeases() Table[buckets.QueueLease] {
	return Table[buckets.QueueLease]{bucket: r.leases(), prefix: buckets.Queue, check: nameOf("queue"), decode: decodeJSON[buckets.QueueLease]}
}

func nameOf(kind string) func(string) error {
	return func(name string) error { return subjects.CheckName(kind, name) }
}
