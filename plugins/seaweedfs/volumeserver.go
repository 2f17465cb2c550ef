package seaweedfs

import (
	"context"
	"crypto/sha256"
	"math"
)

// These are the calls of volume_server.proto that the jobs need, with its field numbers.
// The shell has none of them as a step of its own, after which a job could check.

// tailSeconds is how long a copy waits for writes that were under way when its source was frozen.
const tailSeconds = 5

const toTheEnd = math.MaxInt64

// about starts a request. Each has the volume's id first.
func about(id uint32) message { return message{}.withNumber(1, uint64(id)) }

// freeze makes a replica read-only, until it is thawed or its server restarts.
func (c *rpcClient) freeze(ctx context.Context, r replica) error {
	return c.call(ctx, r.server, "VolumeMarkReadonly", about(r.ID), nil)
}

func (c *rpcClient) thaw(ctx context.Context, r replica) error {
	return c.call(ctx, r.server, "VolumeMarkWritable", about(r.ID), nil)
}

func (c *rpcClient) deleteReplica(ctx context.Context, r replica) error {
	return c.call(ctx, r.server, "VolumeDelete", about(r.ID), nil)
}

// copyReplica returns the time of the last write that it has copied.
func (c *rpcClient) copyReplica(ctx context.Context, r replica, to *server, bytesPerSecond int64, progress func(bytes int64)) (lastWrite uint64, err error) {
	request := about(r.ID).withText(5, r.server.address).withText(6, r.DiskType).withNumber(7, uint64(bytesPerSecond))
	err = c.call(ctx, to, "VolumeCopy", request, func(reply message) {
		if lastWrite = max(lastWrite, reply.number(1)); lastWrite == 0 {
			progress(int64(reply.number(2)))
		}
	})
	return lastWrite, err
}

func (c *rpcClient) copyLateWrites(ctx context.Context, r replica, to *server, since uint64) error {
	return c.call(ctx, to, "VolumeTailReceiver", about(r.ID).withNumber(2, since).withNumber(3, tailSeconds).withText(4, r.server.address), nil)
}

func withAllShards(request message) message {
	for shard := range uint64(allShards) {
		request = request.withNumber(3, shard)
	}
	return request
}

// makeShards leaves all of them on the replica's server.
func (c *rpcClient) makeShards(ctx context.Context, r replica) error {
	if err := c.call(ctx, r.server, "VolumeEcShardsGenerate", about(r.ID).withText(2, r.Collection), nil); err != nil {
		return err
	}
	return c.call(ctx, r.server, "VolumeEcShardsMount", withAllShards(about(r.ID).withText(2, r.Collection)), nil)
}

// deleteShards also removes those that a server has on disk, and has not mounted.
func (c *rpcClient) deleteShards(ctx context.Context, v volume, from *server) error {
	if err := c.call(ctx, from, "VolumeEcShardsUnmount", withAllShards(about(v.id())), nil); err != nil {
		return err
	}
	const fullTeardown = 4
	return c.call(ctx, from, "VolumeEcShardsDelete", withAllShards(about(v.id()).withText(2, v.collection())).withNumber(fullTeardown, 1), nil)
}

// copyShard takes the volume's index, its deletions and its checksums along with the first shard that a server gets.
func (c *rpcClient) copyShard(ctx context.Context, e *encodedVolume, from shard, to *server, first bool) error {
	const withIndex, source, withDeletions, withInfo, toDisk, withChecksums = 4, 5, 6, 7, 8, 9
	request := aboutShard(e, from.number).withText(source, from.server.address).withNumber(toDisk, uint64(e.diskOn(to)))
	if first {
		request = request.withNumber(withIndex, 1).withNumber(withDeletions, 1).withNumber(withInfo, 1).withNumber(withChecksums, 1)
	}
	if err := c.call(ctx, to, "VolumeEcShardsCopy", request, nil); err != nil {
		return err
	}
	return c.call(ctx, to, "VolumeEcShardsMount", aboutShard(e, from.number), nil)
}

func (c *rpcClient) deleteShard(ctx context.Context, e *encodedVolume, s shard) error {
	if err := c.call(ctx, s.server, "VolumeEcShardsUnmount", about(e.id).withNumber(3, uint64(s.number)), nil); err != nil {
		return err
	}
	return c.call(ctx, s.server, "VolumeEcShardsDelete", aboutShard(e, s.number), nil)
}

func aboutShard(e *encodedVolume, number int) message {
	return about(e.id).withText(2, e.collection).withNumber(3, uint64(number))
}

func (c *rpcClient) shardChecksum(ctx context.Context, s *server, id uint32, shard int) (sum [sha256.Size]byte, err error) {
	hash := sha256.New()
	err = c.call(ctx, s, "VolumeEcShardRead", about(id).withNumber(2, uint64(shard)).withNumber(4, toTheEnd), func(reply message) { hash.Write(reply.bytes(1)) })
	return [sha256.Size]byte(hash.Sum(nil)), err
}

// hasShard reads a byte of it, as another server would.
func (c *rpcClient) hasShard(ctx context.Context, s *server, id uint32, shard int, offset int64) (has bool, err error) {
	request := about(id).withNumber(2, uint64(shard)).withNumber(3, uint64(offset)).withNumber(4, 1)
	err = c.call(ctx, s, "VolumeEcShardRead", request, func(reply message) { has = has || len(reply.bytes(1)) == 1 })
	return has, err
}

// readFile has a server read one and compare its checksum. It reads from its replica if it has one, and else from the shards.
func (c *rpcClient) readFile(ctx context.Context, s *server, id uint32, key uint64) error {
	return c.call(ctx, s, "VolumeNeedleStatus", about(id).withNumber(2, key), nil)
}

func (c *rpcClient) isDeleted(ctx context.Context, r replica, key uint64) bool {
	files, err := c.replicaIndex(ctx, r)
	return err == nil && files.hasDeleted(key)
}

func (c *rpcClient) replicaIndex(ctx context.Context, r replica) (index, error) {
	return c.readIndex(ctx, r.server, about(r.ID).withText(2, ".idx").withText(5, r.Collection))
}

func (c *rpcClient) shardIndex(ctx context.Context, v volume, s *server) (index, error) {
	const isEncoded = 6
	return c.readIndex(ctx, s, about(v.id()).withText(2, ".ecx").withText(5, v.collection()).withNumber(isEncoded, 1))
}

func (c *rpcClient) readIndex(ctx context.Context, s *server, request message) (index, error) {
	const anyRevision = math.MaxUint32
	var file []byte
	err := c.call(ctx, s, "CopyFile", request.withNumber(3, anyRevision).withNumber(4, toTheEnd), func(reply message) { file = append(file, reply.bytes(1)...) })
	if err != nil {
		return index{}, err
	}
	return parseIndex(file, s.version.offsetSize())
}
