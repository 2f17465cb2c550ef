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

// distinct leaves out the second copy that a shard has while it moves.
func (e *encodedVolume) distinct() int {
	numbers := map[int]bool{}
	for _, s := range e.shards {
		numbers[s.number] = true
	}
	return len(numbers)
}

func (e *encodedVolume) on(servers []*server) (shards int) {
	for _, s := range e.shards {
		if slices.Contains(servers, s.server) {
			shards++
		}
	}
	return shards
}

func (e *encodedVolume) holder(number int, address string) bool {
	return slices.ContainsFunc(e.shards, func(s shard) bool { return s.number == number && s.server.address == address })
}

// diskOn chooses where a server keeps new shards. 4.18 reads a volume's from only one of its disks.
func (e *encodedVolume) diskOn(s *server) (best int) {
	if at := slices.IndexFunc(e.shards, func(held shard) bool { return held.server == s }); at >= 0 {
		return e.shards[at].disk
	}
	var mostFree int64
	for i, d := range s.disks {
		if diskType(d.Type) == diskType(e.disk) && d.Bytes-d.Used > mostFree {
			best, mostFree = i, d.Bytes-d.Used
		}
	}
	return best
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
