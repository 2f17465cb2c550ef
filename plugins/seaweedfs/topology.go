package seaweedfs

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A topology is the cluster at one moment. The planners work on it alone.
type topology struct {
	// servers are in the order of their addresses.
	servers []*server
	volumes map[uint32]volume
	// version is the master's.
	version version
	// These are known only once the shell has listed them.
	sizeLimit int64
	encoded   map[uint32]*encodedVolume
}

type server struct {
	address, dataCenter, rack string
	// slots is how many volumes fit on all its disks. Ten shards take one.
	slots, shards int
	replicas      []replica
	// These are known only once the server has been asked.
	disks   []disk
	version version
	// slotsByType is known only once the shell has listed it.
	slotsByType map[string]int
}

// A version reads like "30GB 4.53 1a2b3c".
type version string

func (v version) atLeast(major, minor int) bool {
	var largestVolume string
	var own [2]int
	_, err := fmt.Sscanf(string(v), "%s %d.%d", &largestVolume, &own[0], &own[1])
	return err == nil && slices.Compare(own[:], []int{major, minor}) >= 0
}

// cleansUp reports whether it is known to clear away a copy whose caller has gone.
func (v version) cleansUp() bool { return v.atLeast(4, 53) }

// vacuumsReadOnly reports whether it is known to. 4.18 passes over such a volume, and says nothing.
func (v version) vacuumsReadOnly() bool { return v.atLeast(4, 44) }

// offsetSize is that of an index's entries, in bytes. It is larger in the builds for large disks.
func (v version) offsetSize() int {
	if strings.HasPrefix(string(v), "8000GB") {
		return 5
	}
	return 4
}

func (v version) entrySize() int { return keySize + v.offsetSize() + sizeSize }

type disk struct {
	Type  string `json:"disk_type"`
	Bytes int64  `json:"all"`
	Used  int64  `json:"used"`
}

// A replica is one server's copy of a volume, as SeaweedFS gives it.
type replica struct {
	ID                uint32
	Collection        string
	DiskType          string
	Size              int64
	DeletedByteCount  int64
	FileCount         int64
	DeleteCount       int64
	ModifiedAtSecond  int64
	CompactRevision   uint32
	ReadOnly          bool
	RemoteStorageName string
	ReplicaPlacement  placement
	TTL               struct{ Count int }

	server *server
}

func (r replica) garbage() float64 { return float64(r.DeletedByteCount) / float64(max(r.Size, 1)) }

// diskType has one spelling for the default.
func diskType(name string) string { return cmp.Or(name, "hdd") }

// A volume is its replicas. It has none only if the cluster does not know it.
type volume []replica

func (v volume) id() uint32         { return v[0].ID }
func (v volume) collection() string { return v[0].Collection }
func (v volume) dedupeKey() string  { return fmt.Sprintf("%s/%d", v.collection(), v.id()) }

func (v volume) String() string { return volumeName(v.id(), v.collection()) }

func volumeName(id uint32, collection string) string {
	if collection == "" {
		return fmt.Sprintf("volume %d", id)
	}
	return fmt.Sprintf("volume %d of %s", id, collection)
}

func byID(a, b replica) int   { return cmp.Compare(a.ID, b.ID) }
func bySize(a, b replica) int { return cmp.Compare(a.Size, b.Size) }

func (v volume) size() int64         { return slices.MaxFunc(v, bySize).Size }
func (v volume) smallestSize() int64 { return slices.MinFunc(v, bySize).Size }

func (v volume) readOnly() bool {
	return slices.ContainsFunc(v, func(r replica) bool { return r.ReadOnly })
}

// expires reports whether its files go by themselves in time.
func (v volume) expires() bool { return v[0].TTL.Count > 0 }

func (v volume) remote() bool {
	return slices.ContainsFunc(v, func(r replica) bool { return r.RemoteStorageName != "" })
}

// whole reports whether it has as many replicas as it should. One that is being moved has more.
func (v volume) whole() bool { return len(v) == v[0].ReplicaPlacement.copies() }

func (v volume) on(s *server) (replica, bool) {
	if at := slices.IndexFunc(v, func(r replica) bool { return r.server == s }); at >= 0 {
		return v[at], true
	}
	return replica{}, false
}

func (v volume) servers() (servers []*server) {
	for _, r := range v {
		servers = append(servers, r.server)
	}
	return servers
}

func newTopology(servers []*server) *topology {
	slices.SortFunc(servers, func(a, b *server) int { return cmp.Compare(a.address, b.address) })
	t := &topology{servers: servers, volumes: map[uint32]volume{}}
	for _, s := range servers {
		slices.SortFunc(s.replicas, byID)
		for i := range s.replicas {
			r := &s.replicas[i]
			r.server = s
			t.volumes[r.ID] = append(t.volumes[r.ID], *r)
		}
	}
	return t
}

func (t *topology) server(address string) *server {
	if at := slices.IndexFunc(t.servers, func(s *server) bool { return s.address == address }); at >= 0 {
		return t.servers[at]
	}
	return nil
}

func (t *topology) sortedVolumes() []volume {
	return slices.SortedFunc(maps.Values(t.volumes), func(a, b volume) int { return cmp.Compare(a.id(), b.id()) })
}
