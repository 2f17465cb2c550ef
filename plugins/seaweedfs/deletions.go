package seaweedfs

import (
	"context"
	"fmt"
	"slices"
)

// Once shards are mounted, a client's deletion goes to them and not to a replica, and only
// to some of their servers. So no shard is removed before its deletions have been passed on.

// deletionsOn gathers what has been deleted from the shards that some servers have on disk.
func (c *rpcClient) deletionsOn(ctx context.Context, e *encodedVolume, servers []*server) (all index, err error) {
	for _, s := range servers {
		files, err := c.shardIndex(ctx, e, s)
		if err != nil {
			return all, err
		}
		all.deleted = append(all.deleted, files.deleted...)
	}
	slices.Sort(all.deleted)
	all.deleted = slices.Compact(all.deleted)
	return all, nil
}

// shareDeletions tells servers with shards of the deletions that others know of.
func (c *rpcClient) shareDeletions(ctx context.Context, e *encodedVolume, from, to []*server) error {
	deletions, err := c.deletionsOn(ctx, e, from)
	if err != nil || len(deletions.deleted) == 0 {
		return err
	}
	for _, s := range to {
		files, err := c.shardIndex(ctx, e, s)
		for _, key := range deletions.deleted {
			if err == nil && files.has(key) {
				err = c.deleteFromShards(ctx, e, s, key)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// applyDeletions thaws a replica if it has any to make. Its server must have no shard mounted, which would get them.
func (c *rpcClient) applyDeletions(ctx context.Context, r replica, deletions index) error {
	pending := func() ([]uint64, error) {
		files, err := c.replicaIndex(ctx, r)
		return slices.DeleteFunc(files.live, func(key uint64) bool { return !deletions.hasDeleted(key) }), err
	}
	if len(deletions.deleted) == 0 {
		return nil
	}
	keys, err := pending()
	if err != nil || len(keys) == 0 {
		return err
	}
	if err := c.thaw(ctx, r); err != nil {
		return err
	}
	const keysAtOnce = 1000
	for batch := range slices.Chunk(keys, keysAtOnce) {
		if err := c.deleteFromReplica(ctx, r, batch); err != nil {
			return err
		}
	}
	if keys, err = pending(); err == nil && len(keys) > 0 {
		return fmt.Errorf("the replica on %s still has %s that clients deleted from the shards", r.server.address, counted(len(keys), "file"))
	}
	return err
}
