package seaweedfs

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// An encodedVolume is the shards that the master lists for a volume.
type encodedVolume struct {
	id               uint32
	collection, disk string
	shards           []shard
}

type shard struct {
	number int
	server *server
	// disk counts from 0 among the server's.
	disk int
}

func (e *encodedVolume) String() string { return volumeName(e.id, e.collection) }

func (v volume) asEncoded() *encodedVolume {
	return &encodedVolume{id: v.id(), collection: v.collection()}
}

func (e *encodedVolume) hasDuplicates() bool { return len(e.shards) > e.distinct() }

// only returns the shards on some servers.
func (e *encodedVolume) only(servers []*server) *encodedVolume {
	part := *e
	part.shards = slices.DeleteFunc(slices.Clone(e.shards), func(s shard) bool { return !slices.Contains(servers, s.server) })
	return &part
}

// distinct leaves out the second copy that a shard has while it moves.
func (e *encodedVolume) distinct() int {
	numbers := map[int]bool{}
	for _, s := range e.shards {
		numbers[s.number] = true
	}
	return len(numbers)
}

func (e *encodedVolume) on(servers []*server) int { return len(e.only(servers).shards) }

func (e *encodedVolume) holder(number int, address string) bool {
	return slices.ContainsFunc(e.shards, func(s shard) bool { return s.number == number && s.server.address == address })
}

// diskOn chooses where a server keeps new shards. 4.18 reads a volume's from only one of its disks.
func (e *encodedVolume) diskOn(s *server) int {
	if at := slices.IndexFunc(e.shards, func(held shard) bool { return held.server == s }); at >= 0 {
		return e.shards[at].disk
	}
	return s.emptiestDisk(e.disk)
}

func (s *server) emptiestDisk(kind string) (best int) {
	var mostFree int64
	for i, d := range s.disks {
		// The first cannot be asked for, so any other is better.
		if diskType(d.Type) == diskType(kind) && (d.Bytes-d.Used > mostFree || best == 0 && diskType(kind) != diskType("")) {
			best, mostFree = i, d.Bytes-d.Used
		}
	}
	return best
}

// canTakeShards allows for a server that is asked for its first disk, and takes an hdd instead.
func (s *server) canTakeShards(shards int, kind string, volumeSize int64) bool {
	divertsToHDD := s.emptiestDisk(kind) == 0 && shelfOf(s, diskType("")) != nil
	return s.hasRoomFor(shards, kind, volumeSize) && (!divertsToHDD || s.hasRoomFor(shards, "", volumeSize))
}

func (e *encodedVolume) holders() (servers []*server) {
	for _, s := range e.shards {
		if !slices.Contains(servers, s.server) {
			servers = append(servers, s.server)
		}
	}
	return servers
}

// spread reads like "4, 3, 3 and 4".
func (e *encodedVolume) spread() string {
	var counts []string
	for _, s := range e.holders() {
		counts = append(counts, fmt.Sprint(e.on([]*server{s})))
	}
	return inWords(counts)
}

func inWords(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}

// crowding returns nil unless one server has more shards than the volume can lose.
func (t *topology) crowding(e *encodedVolume) *exposure {
	return t.firstExposure(hazardsOf(placement{}, true), e.on)
}

// confirmShards returns an error unless all are listed, and each server can read its own up to an offset.
func (c *rpcClient) confirmShards(ctx context.Context, e *encodedVolume, offset int64) error {
	if e.distinct() != allShards {
		return fmt.Errorf("the master knows %d of the %d shards of %s", e.distinct(), allShards, e)
	}
	for _, s := range e.shards {
		if has, err := c.hasShard(ctx, s.server, e.id, s.number, offset); err != nil {
			return err
		} else if !has {
			return fmt.Errorf("shard %d of %s is cut short on %s", s.number, e, s.server.address)
		}
	}
	return nil
}
