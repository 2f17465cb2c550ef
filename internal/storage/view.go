package storage

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/kv/buckets"
)

// A value up to smallValue leaves its earlier ones in place, which is cheaper.
const smallValue = 1024

// manyEntries are written at once only by a queue that is busy.
const manyEntries = 200

// ErrViewStale ends an owner, so that the next one rebuilds the view.
var ErrViewStale = errors.New("it will be rebuilt")

// ErrViewLost says that writes which were not synced may be gone, so the view must be rebuilt.
var ErrViewLost = fmt.Errorf("the KV bucket may have lost writes, so %w", ErrViewStale)

// ErrViewFull is the ErrViewLost of a view that would be too large again, unless history is shed first.
var ErrViewFull = fmt.Errorf("%w, since it has reached its max_bytes", ErrViewLost)

// A View is a queue's KV bucket: configs and tracked jobs as JSON, for people
// and tools to read. Nothing depends on it, so with one replica it is not synced.
// Every call of Write expects the owner key to be this owner's. One goroutine may write.
type View struct {
	stream stream
	bucket string
	owner  viewOwner
	// server is the one that took the last write. If it has restarted, it may have lost some.
	server string
	claim  uint64
	last   uint64
}

// An Entry sets a key, or with no value removes it.
type Entry struct {
	Key   string
	Value []byte
	// Hasty leaves the key's earlier values in place, however large this one is. Removing them takes longer than the write.
	Hasty bool
}

type viewOwner struct {
	Admin string `json:"admin"`
	Epoch uint64 `json:"epoch"`
}

// Claim fences the writers of earlier epochs. It empties a view that takes no claim, which is then rebuilt.
func (v *View) Claim(ctx context.Context, admin string, epoch uint64) error {
	v.owner = viewOwner{admin, epoch}
	value, err := json.Marshal(v.owner)
	for refusals := 0; err == nil; refusals++ {
		var last viewOwner
		if v.claim, err = readKey(ctx, v, buckets.OwnerKey, &last); err != nil {
			return err
		}
		if last.Epoch > epoch {
			return ErrFenced
		}
		v.claim, err = v.stream.publish(ctx, new(v.message(Entry{Key: buckets.OwnerKey, Value: value}, v.condition())))
		v.last, v.server = v.claim, v.stream.js.Conn().ConnectedServerId()
		if !hasCode(err, codeWrongSequence, codeStoreFailed, codeRollupFailed) || refusals == 2 {
			break
		}
		// The first refusal may be for a late write of the last owner's.
		if err = nil; refusals == 1 {
			err = v.Reset(ctx, "it took no writes")
		}
	}
	return err
}

// Reset empties a view that is damaged, which rids it of its files, and gives notice. That fences its writer.
func (v *View) Reset(ctx context.Context, what string) error {
	if err := v.stream.empty(ctx); err != nil {
		return err
	}
	return v.stream.tell(ctx, what+", so the tracked jobs are written again")
}

// Size returns how many values the view holds, old ones too, and for how many keys.
func (v *View) Size(ctx context.Context) (values, keys uint64, err error) {
	state, err := v.stream.state(ctx)
	return state.Msgs, state.NumSubjects, err
}

// Jobs visits the values of the tracked jobs in the order that they were written. One that was removed has none.
func (v *View) Jobs(ctx context.Context, visit func(Entry)) error {
	return v.stream.scanAll(ctx, 1, func(msg stored) error {
		if key := strings.TrimPrefix(msg.subject, buckets.Subject(v.bucket, "")); strings.HasPrefix(key, string(buckets.Job)) {
			visit(Entry{Key: key, Value: msg.data})
		}
		return nil
	})
}

// readKey takes a damaged value for a missing one, since the view can be rebuilt.
func readKey[T viewOwner | api.Checkpoint](ctx context.Context, v *View, key string, into *T) (revision uint64, err error) {
	msg, err := v.stream.lastOn(ctx, buckets.Subject(v.bucket, key))
	if msg == nil {
		return 0, err
	}
	var value T
	if json.Unmarshal(msg.Data, &value) == nil {
		*into = value
	}
	return msg.Sequence, nil
}

func (v *View) condition() nats.Header {
	return nats.Header{
		jetstream.ExpectedLastSubjSeqHeader:     {strconv.FormatUint(v.claim, 10)},
		jetstream.ExpectedLastSubjSeqSubjHeader: {buckets.Subject(v.bucket, buckets.OwnerKey)},
	}
}

func (v *View) message(entry Entry, header nats.Header) nats.Msg {
	if entry.Value == nil {
		marker := deletion()
		maps.Copy(marker, header)
		header = marker
	} else if len(entry.Value) > smallValue && !entry.Hasty {
		rollup := nats.Header{jetstream.MsgRollup: {jetstream.MsgRollupSubject}}
		maps.Copy(rollup, header)
		header = rollup
	}
	return nats.Msg{Subject: buckets.Subject(v.bucket, entry.Key), Header: header, Data: entry.Value}
}

// Write stores entries, which have different keys. After an error other than ErrFenced or ErrViewLost, write them again.
//
// Only the last is acknowledged, which halves the messages. Its sequence shows
// whether all the others landed.
func (v *View) Write(ctx context.Context, entries []Entry) error {
	if len(entries) == 0 {
		return nil
	}
	header := v.headers(len(entries))
	var msg nats.Msg
	for i, entry := range entries[:len(entries)-1] {
		msg = v.message(entry, header(i))
		msg.Subject = v.stream.outbound(msg.Subject)
		if err := v.stream.js.Conn().PublishMsg(&msg); err != nil {
			return v.stream.wrap(err)
		}
	}
	sequence, err := v.stream.publish(ctx, new(v.message(entries[len(entries)-1], header(len(entries)-1))))
	if hasCode(err, codeWrongSequence) && v.writesBare(len(entries)) {
		// The others have landed, maybe over a later owner's. This has that owner write the view again.
		return errors.Join(ErrFenced, v.stream.empty(context.WithoutCancel(ctx)))
	}
	if hasCode(err, codeWrongSequence) {
		return ErrFenced
	}
	if hasCode(err, codeRollupFailed) && len(entries) > 1 {
		// NATS 2.12.0 can take two keys of a batch for the same.
		return errors.Join(v.Write(ctx, entries[:len(entries)/2]), v.Write(ctx, entries[len(entries)/2:]))
	}
	if hasCode(err, codeStoreFailed) && strings.Contains(err.Error(), "maximum bytes") {
		// A full bucket cannot take the markers that would free it.
		return errors.Join(ErrViewFull, v.stream.empty(ctx))
	}
	if err != nil {
		return err
	}
	server := v.stream.js.Conn().ConnectedServerId()
	whole := v.stream.replicated() || server == v.server && sequence >= v.last+uint64(len(entries))
	if v.last, v.server = sequence, server; !whole {
		return ErrViewLost
	}
	return nil
}

// writesBare reports whether only the last of some entries has the condition, which would be a fifth of each. That is for the
// admin that has the only copy in its own process: unless the server dies with it, it learns of a later owner and can undo the harm.
func (v *View) writesBare(count int) bool {
	return count >= manyEntries && v.stream.store.options.Embedded && !v.stream.replicated()
}

// headers puts replicated writes in an atomic batch, since NATS then allows only one conditional write at a time.
func (v *View) headers(count int) func(i int) nats.Header {
	condition, batch := v.condition(), nuid.Next()
	return func(i int) nats.Header {
		if i < count-1 && v.writesBare(count) {
			return nil
		}
		if !v.stream.replicated() {
			return condition
		}
		header := nats.Header{"Nats-Batch-Id": {batch}, "Nats-Batch-Sequence": {strconv.Itoa(i + 1)}}
		if i == 0 {
			maps.Copy(header, condition)
		}
		if i == count-1 {
			header.Set("Nats-Batch-Commit", "1")
		}
		return header
	}
}

// Invalidate has the next owner rebuild the view, unless a checkpoint follows.
func (v *View) Invalidate(ctx context.Context) error {
	return v.Save(ctx, api.Checkpoint{Commit: api.RebuildCommit})
}

// Save stores a checkpoint, once all that it covers has been written.
func (v *View) Save(ctx context.Context, checkpoint api.Checkpoint) error {
	value, err := json.Marshal(checkpoint)
	if err != nil {
		return err
	}
	return v.Write(ctx, []Entry{{Key: buckets.CheckpointKey, Value: value}})
}

// Clear removes the tracked jobs and types of earlier owners, once the view is invalidated.
func (v *View) Clear(ctx context.Context) error {
	if !v.stream.keepsBadRecords() {
		var err error
		for _, prefix := range []buckets.Prefix{buckets.Job, buckets.TypeConfig, buckets.Descriptor} {
			err = errors.Join(err, v.stream.purge(ctx, buckets.Subject(v.bucket, prefix.All()), v.claim))
		}
		return err
	}
	// The server may have cut a damaged file and kept its old index, which only a purge of everything drops.
	if err := v.stream.purge(ctx, "", v.last+1); err != nil {
		return err
	}
	if err := v.Claim(ctx, v.owner.Admin, v.owner.Epoch); err != nil {
		return err
	}
	return v.Invalidate(ctx)
}

// ClearJobs removes the tracked jobs, this owner's too, once the view is invalidated.
func (v *View) ClearJobs(ctx context.Context) error {
	return v.stream.purge(ctx, buckets.Subject(v.bucket, buckets.Job.All()), v.last+1)
}
