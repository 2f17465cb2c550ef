package kv

import (
	"context"
	"encoding/json"
	"iter"

	"github.com/muster/muster/kv/buckets"
)

// Settings are the values in effect, defaults too, by the keys that the CLI takes.
// Each is JSON. A setting with no value is left out.
type Settings map[string]json.RawMessage

// QueueConfig returns the queue's settings, with its context under "context.NAME".
func (r *Reader) QueueConfig(ctx context.Context) (Settings, error) {
	entry, err := r.queueConfig().Get(ctx, buckets.QueueConfigKey)
	return entry.Value, err
}

// WatchQueueConfig yields the queue's settings now, and whenever they change. It ends as [Table.Watch] does.
func (r *Reader) WatchQueueConfig(ctx context.Context) iter.Seq2[Settings, error] {
	return func(yield func(Settings, error) bool) {
		for change, err := range r.queueConfig().Watch(ctx, buckets.QueueConfigKey) {
			// A queue always has settings, so its owner will write them again.
			if !change.Removed && !yield(change.Value, err) {
				return
			}
		}
	}
}

func (r *Reader) queueConfig() Table[Settings] {
	return Table[Settings]{bucket: r.view(), check: func(string) error { return nil }, decode: decodeJSON[Settings]}
}
