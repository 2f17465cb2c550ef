package seaweedfs

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
)

// racked makes a server for each letter, in the rack of that name. A space starts a new data center.
func racked(racks string) (servers []*server) {
	for center, inCenter := range strings.Fields(racks) {
		for _, rack := range inCenter {
			servers = append(servers, serverWith(fmt.Sprintf("d%d/%c/s%02d", center, rack, len(servers)), 9))
		}
	}
	return servers
}

// planned returns the summaries, and then the log, for volumes that may be 100 MiB.
func planned(servers []*server, config map[string]any, encoded ...*encodedVolume) string {
	var log strings.Builder
	t := newTopology(servers)
	t.sizeLimit, t.encoded = 100<<20, map[uint32]*encodedVolume{}
	for _, e := range encoded {
		t.encoded[e.id] = e
	}
	return summaries(planEncoding(t, encodingRules{expect.Must(encodeType.descriptor.Resolve(config)), time.Unix(1e6, 0)}, &log)) + log.String()
}

const proposed = "volume 1 is full and quiet"

func TestOnlyFullQuietLargeLocalVolumesAreEncoded(t *testing.T) {
	for _, test := range []struct {
		replica replica
		minSize string
		want    string
	}{
		{replica{Size: 95 << 20, ModifiedAtSecond: 1e6 - 3600, ReadOnly: true}, "30MiB", proposed},
		{replica{Size: 94 << 20}, "30MiB", ""},
		{replica{Size: 95 << 20, ModifiedAtSecond: 1e6 - 3599}, "30MiB", ""},
		{replica{Size: 95 << 20}, "96MiB", ""},
		{replica{Size: 95 << 20, RemoteStorageName: "s3"}, "30MiB", ""},
	} {
		servers := racked("aaaa")
		servers[0].replicas = numbered(1, 1, test.replica)
		expect.Equal(t, planned(servers, map[string]any{"min_size": test.minSize}), test.want)
	}
}

func TestAVolumeIsEncodedOnlyWhereShardsWouldBeAsSafeAsItsReplicas(t *testing.T) {
	for _, test := range []struct {
		racks       string
		placement   placement
		ignoreRacks bool
		want        string
	}{
		{"aaaa", placement{}, false, proposed},
		{"aaa", placement{}, false, "need 4 volume servers with room on that type of disk, and there are 3"},
		{"aabb", placement{Node: 1}, false, proposed},
		{"aaab", placement{Node: 1}, true, "not encoding volume 1: SeaweedFS splits shards by rack first, and could put 7 of the 14 shards on the server s03"},
		{"aaaaaaaaab", placement{}, false, "7 of the 14 shards on the server s09"},
		{"aabc", placement{}, false, "6 of the 14 shards on the server s02"},
		{"aabbcc", placement{}, false, proposed},
		{"aabb", placement{Rack: 1}, false, "outlast the loss of 1 rack, and shards would not: SeaweedFS could put 7 of the 14 shards on the rack d0/a"},
		{"aabb", placement{Rack: 1}, true, proposed},
		{"abcd", placement{Rack: 1}, false, proposed},
		{"aaaa", placement{Node: 2}, true, "the loss of 2 servers, and shards would not: SeaweedFS could put 8 of the 14 shards on the servers s00 and s01"},
		{"aaaaaaaaaa", placement{Node: 2}, false, proposed},
		{"abcde", placement{Rack: 2}, false, "the loss of 2"},
		{"abcdefghij", placement{Rack: 2}, false, proposed},
		{"ab cd", placement{DC: 1}, false, "on the data center d0"},
		{"a b c d", placement{DC: 1}, false, proposed},
		{"a a a a", placement{DC: 1}, false, proposed},
		{"a a a b", placement{DC: 1}, false, "takes racks of one name in different data centers for one rack, and could put 7 of the 14 shards on the server s03"},
	} {
		servers := racked(test.racks)
		for _, s := range servers[:test.placement.copies()] {
			s.replicas = []replica{{ID: 1, Size: 99 << 20, ReplicaPlacement: test.placement}}
		}
		expect.Contains(t, planned(servers, map[string]any{"ignore_placement": test.ignoreRacks}), test.want)
	}
}

func TestOnlyServersWithRoomCountForShards(t *testing.T) {
	for _, test := range []struct {
		racks  string
		change func(servers []*server)
		want   string
	}{
		{"aaaa", func(s []*server) { s[0].slots = 3 }, proposed},
		{"aaaa", func(s []*server) { s[0].slots = 2 }, "takes 2 free slots"},
		{"aaaa", func(s []*server) { s[0].slots, s[0].shards = 3, 1 }, "takes 2 free slots"},
		{"aaaa", func(s []*server) { s[0].disks[0].Bytes = 130 << 20 }, "1.4 times"},
		{"aaaa", func(s []*server) { s[3].shards = 87 }, "and there are 3"},
		{"aaaa", func(s []*server) { s[3].disks[0].Bytes = 30 << 20 }, "and there are 3"},
		{"aaaa", func(s []*server) { s[3].disks[0].Type = "ssd" }, "and there are 3"},
		{"aaaa", func(s []*server) { s[0].replicas[0].FileCount, s[0].replicas[0].DeleteCount = 3, 3 }, "all its files are deleted"},
		{"aaaaa", func(s []*server) { s[4].shards = 90 }, proposed},
		{"aaabb", func(s []*server) { s[4].shards = 90 }, "7 of the 14 shards on the server s03"},
		{"aabbc", func(s []*server) { s[4].disks[0].Type = "ssd" }, proposed},
		{"abcdefgh", func(s []*server) { s[4].shards, s[5].shards, s[6].shards, s[7].shards = 90, 90, 90, 90 }, "5 of the 14"},
		{"aaaa", func(s []*server) { s[0].replicas[0].ReplicaPlacement.Node = 1 }, "too few or too many replicas"},
	} {
		servers := racked(test.racks)
		servers[0].replicas = []replica{{ID: 1, Size: 99 << 20}}
		test.change(servers)
		expect.Contains(t, planned(servers, nil), test.want)
	}
}

func TestShardsThatAreCrowdedOrLeftOverAreMendedOrNamed(t *testing.T) {
	spread := func(servers []*server, counts ...int) *encodedVolume {
		e := &encodedVolume{id: 1}
		for i, count := range counts {
			for range count {
				e.shards = append(e.shards, shard{number: len(e.shards), server: servers[i]})
			}
		}
		return e
	}
	even, uneven := racked("aabb"), racked("aaab")
	expect.Equal(t, planned(even, nil, spread(even, 4, 3, 3, 4)), "")
	expect.Equal(t, planned(even, nil, spread(even, 5, 3, 3, 3)), "volume 1 has 5 of the 14 shards on the server s00!")
	expect.Equal(t, planned(even, map[string]any{"collections": []string{"other"}}, spread(even, 14)), "")
	expect.Contains(t, planned(even, nil, spread(even, 13)), "one lost server would lose volume 1", "ec.rebuild")
	expect.Equal(t, planned(uneven, nil, spread(uneven, 3, 2, 2, 7)), "volume 1 has 7 of the 14 shards on the server s03!")
	expect.Contains(t, planned(uneven[:3], nil, spread(uneven, 5, 5, 4)), "one lost server would lose volume 1: over 4 shards are on s00, and cannot be spread")

	even[0].replicas = []replica{{ID: 1}}
	expect.Equal(t, planned(even, nil, spread(even, 2)), "volume 1 is half encoded!")
}

func TestWhereAVolumeMayBeEncodedThePlanIsSafeAndAtRest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		servers := racked(rapid.StringMatching(`[a-e]{1,12}( [a-h]{1,4}){0,4}`).Draw(t, "racks"))
		for _, s := range servers[1:] {
			s.shards = rapid.SampledFrom([]int{0, 0, 0, 0, 0, 20, 90}).Draw(t, "shards")
		}
		cluster, e := newTopology(servers), &encodedVolume{}
		for number := range allShards {
			e.shards = append(e.shards, shard{number: number, server: servers[0]})
		}
		usable := cluster.usableFor(e, 1)
		if len(usable) < safeServers {
			return
		}
		plan := planSpread(e, usable)
		for number, s := range plan {
			e.shards[number].server = s
		}
		expect.Equal(t, cluster.crowding(e), nil)
		expect.Equal(t, planSpread(e, usable), plan)
		for _, p := range []placement{{Node: 1}, {Node: 2}, {Rack: 1}, {Rack: 2}, {DC: 1}, {DC: 1, Rack: 1}} {
			if hazards := hazardsOf(p, false); cluster.whyNotSpread(hazards, func(s *server) bool { return slices.Contains(usable, s) }) == "" {
				expect.Equal(t, cluster.firstExposure(hazards, e.on), nil)
			}
		}
	})
}

func TestVolumesWithOneReasonShareALine(t *testing.T) {
	servers := racked("aaa")
	servers[0].replicas, servers[0].slots = numbered(1, 500, replica{Size: 99 << 20}), 999
	expect.Contains(t, planned(servers, nil), "not encoding volumes 1, 2, 3, 4, 5, 6, 7, 8 and 492 more: shards need")
}

const listed = `Topology volumeSizeLimit:8 MB hdd(volume:3/80 active:-1 free:76 remote:0)
      DataNode s00 ssd(volume:2/20 active:0 free:17 remote:0)
        Disk ssd(volume:2/20 active:0 free:17 remote:0) id:0
          ec volume id:3 collection:a b shards:[1 2 13] sizes:[1:1.00 MiB 2:1.00 MiB 13:1.00 MiB]
        Disk ssd {Size:13631488 FileCount:0 DeletedFileCount:0 DeletedBytes:0}
      DataNode gone:1 hdd(volume:1/20 active:-1 free:19 remote:0)
          ec volume id:3 collection:a b shards:[5]
      DataNode s01 hdd(volume:1/20 active:-1 free:19 remote:0)
          ec volume id:3 collection:a b shards:[0 1]`

func readListing(text string) *topology {
	l := &listing{topology: newTopology(racked("aa"))}
	l.encoded = map[uint32]*encodedVolume{}
	for line := range strings.SplitSeq(text, "\n") {
		l.read(line)
	}
	return l.topology
}

func TestTheListingGivesEachServersShards(t *testing.T) {
	cluster := readListing(listed)
	e := cluster.encoded[3]
	expect.Equal(t, fmt.Sprintf("%d, %s on %s: %d, %s", cluster.sizeLimit, e, e.disk, e.distinct(), e.spread()), "8388608, volume 3 of a b on ssd: 4, 3 and 2")
}

func FuzzListing(f *testing.F) {
	f.Add(listed)
	f.Fuzz(func(t *testing.T, text string) {
		cluster := readListing(text)
		for _, e := range cluster.encoded {
			expect.Equal(t, e.on(cluster.servers), len(e.shards))
		}
	})
}

// indexFile takes a key and a size for each entry.
func indexFile(offsetSize int, entries ...int) (file []byte) {
	for entry := range slices.Chunk(entries, 2) {
		file = append(binary.BigEndian.AppendUint64(file, uint64(entry[0])), bytes.Repeat([]byte{1}, offsetSize)...)
		file = binary.BigEndian.AppendUint32(file, uint32(entry[1]))
	}
	return file
}

func TestTheLastEntryOfAnIndexCounts(t *testing.T) {
	for _, v := range []version{"30GB 4.18", "8000GB 4.18"} {
		size := v.offsetSize()
		x := expect.Must(parseIndex(indexFile(size, 9, 5, 2, 5, 9, -1, 3, -1, 3, 7, 4, 0), size))
		expect.Equal(t, fmt.Sprint(x), "{[2 3] [9] [5 7]}")
		expect.Equal(t, fmt.Sprint(x.withJournal([]byte{0, 0, 0, 0, 0, 0, 0, 2, 0})), "{[3] [2 9] [7]}")
		expect.Equal(t, x.lacks(index{live: []uint64{1, 2, 9}}), 1)
	}
	_, err := parseIndex(make([]byte, 17), 4)
	expect.Error(t, err, nil, "17 bytes")
	expect.Equal(t, fmt.Sprint(index{live: []uint64{1, 2, 3, 4, 5, 6}}.sample(3)), "[1 3 5]")
}

func FuzzIndex(f *testing.F) {
	f.Add(indexFile(4, 9, 5, 9, -1))
	f.Fuzz(func(t *testing.T, file []byte) {
		x, _ := parseIndex(file, 4)
		expect.Equal(t, slices.IsSorted(x.live) && !slices.ContainsFunc(x.deleted, x.has), true)
	})
}

func FuzzReplies(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x00\x05\x0a\x01a\x10\x07"), uint64(7))
	f.Fuzz(func(t *testing.T, body []byte, number uint64) {
		_ = readReplies(bytes.NewReader(body), func(reply message) {
			expect.Equal(t, len(reply.bytes(1)) <= len(reply), true)
			reply.number(2)
		})
		m := about(1).withText(2, string(body)).withNumber(3, number)
		expect.Equal(t, string(m.bytes(2)), string(body))
		expect.Equal(t, m.number(3), number)
	})
}
