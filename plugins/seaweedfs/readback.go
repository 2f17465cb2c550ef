package seaweedfs

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"
)

// mostFilesRead bounds the time that reading back takes for a volume of very small files.
const mostFilesRead = 100_000

// readFiles returns the first error of reading files through a server, except those that excused allows.
func (c *rpcClient) readFiles(ctx context.Context, s *server, id uint32, keys []uint64, excused func(key uint64) bool) error {
	const readsAtOnce = 8
	reading, stopped := errgroup.WithContext(ctx)
	reading.SetLimit(readsAtOnce)
	for _, key := range keys {
		if stopped.Err() != nil {
			break
		}
		reading.Go(func() error {
			if err := c.readFile(stopped, s, id, key); err != nil && (!isRefusal(err) || !excused(key)) {
				return fmt.Errorf("the file with the key %x cannot be read back: %w", key, err)
			}
			return nil
		})
	}
	if err := reading.Wait(); err != nil {
		return err
	}
	return context.Cause(ctx)
}
