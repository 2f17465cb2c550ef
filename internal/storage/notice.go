package storage

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/subjects"
)

const (
	// A notice lasts this long after it was last given: one that needs no action, and one that does.
	settledNoticeLasts = time.Hour
	openNoticeLasts    = 24 * time.Hour
)

// A Notice says that one copy of a stream was found damaged, and that its queue goes on.
// Every admin shows it in status, and the queue's owner makes an event of it.
type Notice struct {
	Stream string `json:"stream"`
	// Replica names the server, and is "" where there is one copy.
	Replica string `json:"replica,omitempty"`
	Text    string `json:"text"`
	// Open is set while the copy is still bad.
	Open bool `json:"open,omitempty"`
	// Recorded is set once the event has been made.
	Recorded bool      `json:"recorded,omitempty"`
	Until    time.Time `json:"until"`
	// Revision is set in one that was read.
	Revision uint64 `json:"-"`
}

// Key tells a notice from those of other copies.
func (n Notice) Key() string {
	return buckets.DamageKey(n.Stream, cmp.Or(n.Replica, "only"))
}

// Queue is the one whose audit chain gets the event. The default queue takes those of what queues share.
func (n Notice) Queue() string { return cmp.Or(queueOf(n.Stream), subjects.DefaultQueue) }

// AfterRestart is the notice of damage that an owner has found while it served.
func (d *Damage) AfterRestart() Notice {
	return Notice{Stream: d.Stream, Text: "NATS restarted with damage: " + d.Finding()}
}

// queueOf returns "" for a stream that is not a queue's own.
func queueOf(stream string) string {
	for _, prefix := range anyPrefix {
		if queue, found := strings.CutPrefix(stream, prefix); found {
			return queue
		}
	}
	return ""
}

// Notify replaces any notice of the same copy. Giving the same again, or closing it, makes no second event.
func (l *Leases) Notify(ctx context.Context, n Notice) error {
	for {
		old, err := l.notice(ctx, n.Key())
		if err != nil {
			return err
		}
		if n.Recorded, n.Until = old.Recorded && old.Open, time.Now().Add(settledNoticeLasts); n.Open {
			n.Until = time.Now().Add(openNoticeLasts)
		}
		n.Revision = old.Revision
		if err := l.putNotice(ctx, n); !errors.Is(err, ErrFenced) {
			return err
		}
	}
}

// MarkRecorded fails with ErrFenced if the notice has changed since it was read.
func (l *Leases) MarkRecorded(ctx context.Context, n Notice) error {
	n.Recorded = true
	return l.putNotice(ctx, n)
}

func (l *Leases) putNotice(ctx context.Context, n Notice) error {
	data, err := json.Marshal(n)
	if err == nil {
		lasts := max(time.Until(n.Until), time.Second).Round(time.Second)
		_, err = l.write(ctx, n.Key(), nats.Header{jetstream.MsgTTLHeader: {lasts.String()}}, data, n.Revision)
	}
	return err
}

func (l *Leases) notice(ctx context.Context, key string) (n Notice, err error) {
	msg, err := l.stream.lastOn(ctx, buckets.Subject(buckets.Leases, key))
	if msg != nil {
		_ = json.Unmarshal(msg.Data, &n) // One that cannot be read is replaced.
		n.Revision = msg.Sequence
	}
	return n, err
}

func (l *Leases) closeNotice(ctx context.Context, stream, replica string) error {
	n, err := l.notice(ctx, Notice{Stream: stream, Replica: replica}.Key())
	if err != nil || !n.Open {
		return err
	}
	n.Open, n.Text = false, fmt.Sprintf("the copy of %s on the NATS server %s was damaged, and is whole again", stream, replica)
	return l.Notify(ctx, n)
}

// blame gives notice of a replica that lacks what another has.
func (s stream) blame(ctx context.Context, replica, why string) error {
	remedy := "stop that server, remove the stream's folder from its store, and start it, so that NATS sends the stream again"
	if s.store.options.Embedded {
		remedy = "that node will drop its copy and get a new one"
	}
	return s.store.Leases.Notify(ctx, Notice{
		Stream: s.name, Replica: replica, Open: true,
		Text: fmt.Sprintf("the copy of %s on the NATS server %s is damaged (%s), so another is used; %s", s.name, replica, why, remedy),
	})
}

// warnOfCut is for a bad record with others after it that nothing can write again.
func (s stream) warnOfCut(ctx context.Context) error {
	return s.store.Leases.Notify(ctx, Notice{
		Stream: s.name, Open: true,
		Text: s.name + " has a bad record, and after a crash NATS will drop what follows it in the same file; take a backup, and restore it into a NATS with a new store",
	})
}

// tell gives notice of damage that needs no action.
func (s stream) tell(ctx context.Context, what string) error {
	return s.store.Leases.Notify(ctx, Notice{Stream: s.name, Text: s.name + " was damaged: " + what})
}
