package seaweedfs

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"slices"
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

// markReadOnly outlasts a restart.
func (c *rpcClient) markReadOnly(ctx context.Context, r replica) error {
	return c.call(ctx, r.server, "VolumeMarkReadonly", about(r.ID).withNumber(2, 1), nil)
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

func (c *rpcClient) unmountShards(ctx context.Context, id uint32, s *server) error {
	return c.call(ctx, s, "VolumeEcShardsUnmount", withAllShards(about(id)), nil)
}

// deleteShards removes all that a server has on disk for an encoded volume. None may be mounted.
func (c *rpcClient) deleteShards(ctx context.Context, e *encodedVolume, from *server) error {
	const fullTeardown = 4
	return c.call(ctx, from, "VolumeEcShardsDelete", withAllShards(about(e.id).withText(2, e.collection)).withNumber(fullTeardown, 1), nil)
}

func (c *rpcClient) deleteFromShards(ctx context.Context, e *encodedVolume, s *server, key uint64) error {
	const fileVersion = 3
	return c.call(ctx, s, "VolumeEcBlobDelete", about(e.id).withText(2, e.collection).withNumber(3, key).withNumber(4, fileVersion), nil)
}

// deleteFromReplica gives no error for a file that stays.
func (c *rpcClient) deleteFromReplica(ctx context.Context, r replica, keys []uint64) error {
	const anyCookie = 2
	request := message{}.withNumber(anyCookie, 1)
	for _, key := range keys {
		request = request.withText(1, fmt.Sprintf("%d,%016x00000000", r.ID, key))
	}
	return c.call(ctx, r.server, "BatchDelete", request, nil)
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

func (c *rpcClient) lastModified(ctx context.Context, r replica, key uint64) (seconds uint64, err error) {
	err = c.call(ctx, r.server, "VolumeNeedleStatus", about(r.ID).withNumber(2, key), func(reply message) { seconds = reply.number(4) })
	return seconds, err
}

func (c *rpcClient) replicaIndex(ctx context.Context, r replica) (index, error) {
	file, err := c.copyFile(ctx, r.server, about(r.ID).withText(2, ".idx").withText(5, r.Collection), toTheEnd)
	if err != nil {
		return index{}, err
	}
	return parseIndex(file, r.server.version.offsetSize())
}

// shardFile is empty if the server has none.
func (c *rpcClient) shardFile(ctx context.Context, e *encodedVolume, s *server, extension string, most uint64) ([]byte, error) {
	const isEncoded, mayBeMissing = 6, 7
	return c.copyFile(ctx, s, about(e.id).withText(2, extension).withText(5, e.collection).withNumber(isEncoded, 1).withNumber(mayBeMissing, 1), most)
}

func (c *rpcClient) hasShardIndex(ctx context.Context, e *encodedVolume, s *server) (bool, error) {
	start, err := c.shardFile(ctx, e, s, ".ecx", 1)
	return len(start) > 0, err
}

// shardIndex leaves off the end of one that was cut short as it was written.
func (c *rpcClient) shardIndex(ctx context.Context, e *encodedVolume, s *server) (index, error) {
	file, err := c.shardFile(ctx, e, s, ".ecx", toTheEnd)
	if err != nil {
		return index{}, err
	}
	journal, err := c.shardFile(ctx, e, s, ".ecj", toTheEnd)
	if err != nil {
		return index{}, err
	}
	files, err := parseIndex(file[:len(file)-len(file)%s.version.entrySize()], s.version.offsetSize())
	return files.withJournal(journal), err
}

// encodingOn returns what is the same for all shards that were made together: each file's place, and in later versions the time.
func (c *rpcClient) encodingOn(ctx context.Context, e *encodedVolume, s *server) (sum [sha256.Size]byte, err error) {
	info, err := c.shardFile(ctx, e, s, ".vif", toTheEnd)
	if err != nil {
		return sum, err
	}
	file, err := c.shardFile(ctx, e, s, ".ecx", toTheEnd)
	hash := sha256.New()
	var made struct{ EcShardConfig struct{ EncodeTsNs string } }
	_ = json.Unmarshal(info, &made) // 4.18 deletes the file along with a replica.
	hash.Write([]byte(made.EcShardConfig.EncodeTsNs))
	for entry := range slices.Chunk(file, s.version.entrySize()) {
		hash.Write(entry[:max(len(entry)-sizeSize, 0)]) // A deletion changes the size.
	}
	return [sha256.Size]byte(hash.Sum(nil)), err
}

func (c *rpcClient) copyFile(ctx context.Context, s *server, request message, most uint64) (file []byte, err error) {
	const anyRevision = math.MaxUint32
	err = c.call(ctx, s, "CopyFile", request.withNumber(3, anyRevision).withNumber(4, most), func(reply message) { file = append(file, reply.bytes(1)...) })
	return file, err
}
