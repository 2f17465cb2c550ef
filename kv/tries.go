package kv

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/kv/buckets"
)

const retryPause = 250 * time.Millisecond

// tries decides whether a call that has failed tries again.
type tries struct {
	bucket    bucket
	complaint wake.Complaint
	// since is the time of the first failure after any progress.
	since time.Time
	// begun is set once the bucket has been read, and endless if the call then never gives up.
	begun, endless bool
}

func (b bucket) newTries() *tries {
	return &tries{bucket: b, complaint: wake.Complaint{Log: b.reader.log, Message: "cannot read the bucket " + b.name + ", and will keep trying"}}
}

// failed returns nil, after a pause, if the call is to try again.
func (t *tries) failed(ctx context.Context, err error) error {
	r, name := t.bucket.reader, t.bucket.name
	if t.since.IsZero() {
		t.since = time.Now()
	}
	switch denial := r.link.StreamDenial(buckets.Stream(name)); {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, ErrUntracked):
		return err
	case denial != nil:
		return denial
	case r.link.Conn.IsClosed():
		return nats.ErrConnectionClosed
	case errors.Is(err, jetstream.ErrStreamNotFound) && !t.begun:
		why := "no admin has become ready on this NATS"
		if t.bucket.isView() {
			why = fmt.Sprintf("the queue %s has not been used on this NATS", r.link.Queue)
		}
		return fmt.Errorf("%w %s: %w", ErrNoBucket, name, api.Errorf(api.ErrNotFound, "%s", why))
	case t.begun && t.endless, time.Since(t.since) < r.patience:
	case errors.Is(err, errRebuilding):
		return api.Errorf(api.ErrUnavailable, "cannot read the bucket %s: %v", name, err)
	default:
		return api.Errorf(api.ErrUnavailable, "cannot read the bucket %s, as when NATS is down, or a leaf node needs Config.Domain: %v", name, err)
	}
	if t.complaint.Note(err); !wake.After(ctx, retryPause) {
		return context.Cause(ctx)
	}
	return nil
}
