package seaweedfs

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
)

func TestMain(m *testing.M) { expect.RunSeeded(m) }

// serverWith makes one with an empty terabyte. Its place is "CENTER/RACK/NAME".
func serverWith(place string, slots int, replicas ...replica) *server {
	parts := strings.Split(place, "/")
	return &server{dataCenter: parts[0], rack: parts[1], address: parts[2], slots: slots, replicas: replicas, disks: []disk{{Bytes: 1 << 40}}, version: "30GB 4.53 "}
}

func numbered(first, count int, like replica) (replicas []replica) {
	for i := range count {
		like.ID = uint32(first + i)
		replicas = append(replicas, like)
	}
	return replicas
}

func summaries[P any](proposals []worker.Proposal[P]) string {
	var lines []string
	for _, p := range proposals {
		lines = append(lines, p.Summary+strings.Repeat("!", p.Priority))
	}
	return strings.Join(lines, "; ")
}

func TestVacuumTakesVolumesByTheirWorstReplica(t *testing.T) {
	twice := placement{Node: 1}
	cluster := newTopology([]*server{
		serverWith("d/r/a", 9,
			replica{ID: 1, Size: 100, DeletedByteCount: 29}, replica{ID: 2, Size: 100, DeletedByteCount: 30, Collection: "logs"},
			replica{ID: 3, Size: 100, ReplicaPlacement: twice}, replica{ID: 4},
			replica{ID: 5, Size: 100, DeletedByteCount: 90, RemoteStorageName: "s3"}, replica{ID: 6, Size: 100, DeletedByteCount: 90, ReplicaPlacement: twice}),
		serverWith("d/r/b", 9, replica{ID: 3, Size: 100, DeletedByteCount: 61, ReplicaPlacement: twice}),
	})
	var log strings.Builder
	proposals := planVacuum(cluster, expect.Must(vacuumType.descriptor.Resolve(nil)), &log)
	expect.Contains(t, log.String(), "not vacuuming volume 6: too few or too many replicas")
	expect.Equal(t, summaries(proposals), "volume 2 of logs is 30% deleted; volume 3 is 61% deleted!")
	expect.Equal(t, proposals[0].DedupeKey, "logs/2")
	only := expect.Must(vacuumType.descriptor.Resolve(map[string]any{"collections": []string{"logs"}}))
	expect.Equal(t, len(planVacuum(cluster, only, io.Discard)), 1)
}

func TestAReadOnlyVolumeIsVacuumedOnlyByVersionsThatDo(t *testing.T) {
	cluster := newTopology([]*server{serverWith("d/r/a", 9, replica{ID: 1, Size: 100, DeletedByteCount: 50, ReadOnly: true})})
	for master, want := range map[version]string{"30GB 4.18 ": "not vacuuming volume 1: a replica is read-only", "": "read-only", "30GB 4.44 a": "is 50% deleted", "8000GB 5.01": "is 50% deleted"} {
		var log strings.Builder
		cluster.version = master
		expect.Contains(t, summaries(planVacuum(cluster, expect.Must(vacuumType.descriptor.Resolve(nil)), &log))+log.String(), want)
	}
}

func TestBalancing(t *testing.T) {
	with := func(s *server, change func(*server)) *server {
		change(s)
		return s
	}
	plain, ssd, racked := replica{Size: 1 << 30}, replica{DiskType: "ssd"}, replica{ReplicaPlacement: placement{Rack: 1}}
	ssdOnly := func(s *server) { s.disks[0].Type = "ssd" }
	for name, test := range map[string]struct {
		servers []*server
		want    string
	}{
		"counts the moves that it has planned": {
			[]*server{serverWith("d/r/a", 9, numbered(1, 6, plain)...), serverWith("d/r/b", 9), serverWith("d/r/c", 9)}, "1a>b 2a>c 3a>b 4a>c",
		},
		"stops at a difference of one": {[]*server{serverWith("d/r/a", 9, numbered(1, 1, plain)...), serverWith("d/r/b", 9)}, ""},
		"stops within the threshold":   {[]*server{serverWith("d/r/a", 99, numbered(1, 22, plain)...), serverWith("d/r/b", 99, numbered(31, 19, plain)...)}, ""},
		"goes by slots":                {[]*server{serverWith("d/r/a", 10, numbered(1, 4, plain)...), serverWith("d/r/b", 30, numbered(11, 4, plain)...)}, "1a>b 2a>b"},
		"fills no disk past 90%": {
			[]*server{serverWith("d/r/a", 9, numbered(1, 6, plain)...), with(serverWith("d/r/b", 9), func(s *server) { s.disks[0] = disk{Bytes: 10 << 30, Used: 7 << 30} })}, "1a>b",
		},
		"leaves room for shards": {
			[]*server{serverWith("d/r/a", 9, numbered(1, 6, plain)...), with(serverWith("d/r/b", 9), func(s *server) { s.shards = 75 })}, "1a>b",
		},
		"keeps to a type of disk": {
			[]*server{with(serverWith("d/r/a", 9, numbered(1, 2, ssd)...), ssdOnly), serverWith("d/r/b", 9), with(serverWith("d/r/c", 9), ssdOnly)}, "1a>c",
		},
		"keeps replicas on their own racks": {
			[]*server{serverWith("d/1/a", 9, numbered(1, 2, racked)...), serverWith("d/2/b", 9, numbered(1, 2, racked)...), serverWith("d/1/c", 9)}, "1a>c",
		},
		"leaves a move that was cut short": {
			[]*server{serverWith("d/r/a", 9, numbered(1, 2, plain)...), serverWith("d/r/b", 9, numbered(1, 2, plain)...), serverWith("d/r/c", 9)}, "",
		},
	} {
		t.Run(name, func(t *testing.T) {
			var moves []string
			for _, p := range planBalance(newTopology(test.servers), expect.Must(balanceType.descriptor.Resolve(nil))) {
				moves = append(moves, fmt.Sprintf("%d%s>%s", p.Payload.Volume, p.Payload.Source, p.Payload.Target))
			}
			expect.Equal(t, strings.Join(moves, " "), test.want)
		})
	}
}

func TestBalancingComesToRestAndEachMoveImproves(t *testing.T) {
	config := expect.Must(balanceType.descriptor.Resolve(nil))
	rapid.Check(t, func(t *rapid.T) {
		var servers []*server
		for i := range rapid.IntRange(2, 7).Draw(t, "servers") {
			servers = append(servers, serverWith(fmt.Sprintf("d/%d/s%d", i%3, i), rapid.IntRange(30, 90).Draw(t, "slots")))
		}
		for id := range rapid.Uint32Range(0, 30).Draw(t, "volumes") {
			r := replica{ID: id + 1, ReplicaPlacement: placement{Rack: rapid.IntRange(0, 1).Draw(t, "racks")}}
			first := rapid.IntRange(0, len(servers)-2).Draw(t, "first")
			for _, s := range servers[first:][:r.ReplicaPlacement.copies()] {
				s.replicas = append(s.replicas, r)
			}
		}
		loads := func() (loads []float64) {
			for _, s := range servers {
				loads = append(loads, -shelfOf(s, "hdd").load())
			}
			return slices.Sorted(slices.Values(loads))
		}
		for run := 0; ; run++ {
			cluster := newTopology(servers)
			proposals := planBalance(cluster, config)
			if len(proposals) == 0 {
				return
			}
			expect.Equal(t, run < 10, true)
			for _, p := range proposals {
				before, source, target := loads(), cluster.server(p.Payload.Source), cluster.server(p.Payload.Target)
				r, _ := cluster.volumes[p.Payload.Volume].on(source)
				source.replicas, target.replicas = slices.DeleteFunc(source.replicas, func(other replica) bool { return other.ID == r.ID }), append(target.replicas, r)
				expect.Equal(t, slices.Compare(loads(), before), 1)
				expect.Equal(t, r.ReplicaPlacement.allows(newTopology(servers).volumes[r.ID].servers()), true)
			}
		}
	})
}

func TestPlacement(t *testing.T) {
	for _, test := range []struct {
		placement placement
		places    string
		want      bool
	}{
		{placement{Node: 1}, "d/1/a d/1/b", true}, {placement{Node: 1}, "d/1/a d/2/b", false},
		{placement{DC: 1}, "d/1/a e/1/b", true}, {placement{DC: 1}, "d/1/a d/2/b", false},
		{placement{DC: 1, Node: 1}, "d/1/a e/1/b e/1/c", true}, {placement{DC: 1, Node: 1}, "d/1/a e/1/b e/2/c", false},
		{placement{Rack: 1, Node: 2}, "d/1/a d/1/b d/2/c d/2/d", false},
	} {
		var servers []*server
		for place := range strings.FieldsSeq(test.places) {
			servers = append(servers, serverWith(place, 1))
		}
		expect.Equal(t, test.placement.allows(servers), test.want)
	}
}

func TestAMoveThatWasCutShortLosesNoWrite(t *testing.T) {
	frozen := replica{ID: 1, Size: 9, FileCount: 2, ReadOnly: true}
	for _, test := range []struct {
		source, target []replica
		version, want  string
	}{
		{[]replica{frozen}, nil, "4.53", "volume.mark -writable -node a -volumeId 1"},
		{[]replica{frozen}, []replica{{ID: 1, Size: 9, FileCount: 2}}, "4.18", "volume.mark -readonly -node b"},
		{[]replica{frozen}, []replica{frozen}, "4.18", "volume.delete -node b"},
		{[]replica{frozen}, []replica{{ID: 1, Size: 9, FileCount: 2}}, "4.53", "volume.delete -node a -volumeId 1"},
		{[]replica{frozen}, []replica{{ID: 1, Size: 10, FileCount: 3}}, "4.53", "either may have writes"},
		{[]replica{{ID: 1}}, []replica{{ID: 1}}, "4.53", "either may have writes"},
		{nil, []replica{frozen}, "4.53", `"" <nil>`},
	} {
		source, target := serverWith("d/r/a", 1, test.source...), serverWith("d/r/b", 1, test.target...)
		target.version = version("30GB " + test.version)
		line, err := moveState{source, target, newTopology([]*server{source, target}).volumes[1]}.nextStep(false)
		expect.Contains(t, fmt.Sprintf("%q %v", line, err), test.want)
	}
}

func TestAScriptIsSplitAsTheShellWouldAndKeepsTheLock(t *testing.T) {
	config := expect.Must(scriptType.descriptor.Resolve(map[string]any{"script": "lock; a -ids 1,2; unlock\r\n# b; c\n d\nexit\ne"}))
	expect.Equal(t, strings.Join(scriptOf(config), "|"), "a -ids 1,2|d")
}

func TestAServerWithSeveralDisksHasTheSlotsThatTheShellLists(t *testing.T) {
	s := serverWith("d/r/a:1", 21)
	s.disks = append(s.disks, disk{Type: "ssd", Bytes: 1 << 40})
	expect.Equal(t, shelfOf(s, "ssd").room, 10.5)
	(&listing{topology: newTopology([]*server{s})}).read("      DataNode a:1 hdd(volume:0/20 active:0 free:20 remote:0) ssd(volume:1/1 active:1 free:0 remote:0)")
	expect.Equal(t, shelfOf(s, "ssd").room, 1)
}

func TestAMasterMustBeNamed(t *testing.T) {
	for master, want := range map[string]string{"": "context.seaweedfs_master=HOST:PORT", "a:1; volume.delete": "not HOST:PORT", "host": "not HOST:PORT"} {
		_, err := clusterOf(map[string]string{masterKey: master})
		expect.Error(t, err, nil, want)
	}
	expect.Equal(t, fmt.Sprint(expect.Must(clusterOf(map[string]string{masterKey: "http://a:1/, [::1]:2"})).masters), "[a:1 [::1]:2]")
}
