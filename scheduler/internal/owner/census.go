package owner

import (
	"bytes"
	"context"
	"errors"
	"hash/maphash"

	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/kv/buckets"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// largestRead is the most values that an owner reads back from the view, which waits meanwhile. Of more, it counts the keys.
const largestRead = 100_000

var censusSeed = maphash.MakeSeed()

// A census is which jobs there are, and how those that have ended did.
type census struct {
	jobs uint64
	// sum is of the hashes of each one's key and end.
	sum uint64
}

func hashJob(key string, state pb.JobState) uint64 {
	if !state.Final() {
		state = pb.JobState_JOB_STATE_PENDING
	}
	return maphash.String(censusSeed, key) * uint64(2*state+1)
}

func censusOf(state *core.Core) census {
	c := census{jobs: uint64(state.Kept())}
	if c.jobs <= largestRead {
		for id, jobState := range state.States() {
			c.sum += hashJob(buckets.Job.Key(id), jobState)
		}
	}
	return c
}

// trackedState reads no further than it must. The state comes before any of the user's own JSON.
func trackedState(value []byte) pb.JobState {
	_, rest, _ := bytes.Cut(value, []byte(`,"state":"`))
	word, _, _ := bytes.Cut(rest, []byte(`"`))
	return stateNamed(string(word))
}

func stateNamed(word string) pb.JobState {
	for state := pb.JobState_JOB_STATE_PENDING; state <= pb.JobState_JOB_STATE_STALE; state++ {
		if state.Word() == word {
			return state
		}
	}
	return pb.JobState_JOB_STATE_UNSPECIFIED
}

// verify fails with ErrViewLost unless the view has the jobs that were loaded.
func (v *viewer) verify(ctx context.Context) error {
	view := v.owner.streams.View
	values, keys, err := view.Size(ctx)
	whole := keys >= v.expected.jobs
	if err == nil && whole && max(values, v.expected.jobs) <= largestRead {
		hashes := map[string]uint64{}
		err = view.Jobs(ctx, func(entry storage.Entry) {
			if hashes[entry.Key] = hashJob(entry.Key, trackedState(entry.Value)); len(entry.Value) == 0 {
				delete(hashes, entry.Key)
			}
		})
		found := census{jobs: uint64(len(hashes))}
		for _, hash := range hashes {
			found.sum += hash
		}
		whole = found == v.expected
	}
	if err != nil || whole {
		return err
	}
	// A later owner's writes would differ too, and then this one's fail.
	if err := view.Invalidate(ctx); err != nil {
		return err
	}
	return errors.Join(storage.ErrViewLost, view.Reset(ctx, "it does not have the jobs that the queue has"))
}
