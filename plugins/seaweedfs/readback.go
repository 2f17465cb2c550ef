package seaweedfs

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

// mostFilesRead bounds the time that reading back takes for a volume of very small files.
const mostFilesRead = 100_000

// failedReads has, by key, why a server could not read a file.
type failedReads map[uint64]error

func (f failedReads) keys() []uint64 { return slices.Sorted(maps.Keys(f)) }

// readFiles returns an error only if the server cannot be asked.
func (c *rpcClient) readFiles(ctx context.Context, s *server, id uint32, keys []uint64) (failedReads, error) {
	const readsAtOnce = 8
	var mu sync.Mutex
	failed := failedReads{}
	reading, stopped := errgroup.WithContext(ctx)
	reading.SetLimit(readsAtOnce)
	for _, key := range keys {
		if stopped.Err() != nil {
			break
		}
		reading.Go(func() error {
			err := c.readFile(stopped, s, id, key)
			if !isRefusal(err) {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			failed[key] = err
			return nil
		})
	}
	if err := reading.Wait(); err != nil {
		return nil, err
	}
	return failed, context.Cause(ctx)
}

// readBack returns an error if a server cannot read a file that one of the originals can,
// unless it has been deleted by then. Those that nobody can read have expired, or were damaged before.
func (c *rpcClient) readBack(ctx context.Context, s *server, keys []uint64, originals volume, deletions func() (index, error)) (unreadable int, err error) {
	// A server that clients have read from remembers for some seconds where shards were.
	err = await(ctx, func() error {
		failed, err := c.readFiles(ctx, s, originals.id(), keys)
		if err != nil {
			return err
		}
		if keys = failed.keys(); len(keys) == 0 {
			return nil
		}
		now, err := deletions()
		if err != nil {
			return err
		}
		keys = slices.DeleteFunc(keys, now.hasDeleted)
		for _, r := range originals {
			failedToo, err := c.readFiles(ctx, r.server, r.ID, keys)
			if err != nil {
				return err
			}
			if at := slices.IndexFunc(keys, func(key uint64) bool { return failedToo[key] == nil }); at >= 0 {
				return fmt.Errorf("the file with the key %x cannot be read back: %w", keys[at], failed[keys[at]])
			}
		}
		return nil
	})
	return len(keys), err
}

// ofUnreadable ends a summary.
func ofUnreadable(files int) string {
	if files == 0 {
		return ""
	}
	return fmt.Sprintf("; %s had expired or been damaged before, and cannot be read", counted(files, "file"))
}
