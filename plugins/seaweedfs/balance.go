package seaweedfs

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/muster/muster/worker"
)

// shardsInSlot is how many shards take the room of one volume.
const shardsInSlot = 10

var balanceType = jobType[move]{
	name: "volume_balance",
	descriptor: worker.Descriptor{
		Description: "Move SeaweedFS volumes from the fullest servers to the emptiest",
		Policy: policy(map[string]string{
			"detection_interval": "30m", "global_execution_concurrency": "16", "per_worker_execution_concurrency": "16",
		}),
		AdminForm: []worker.Section{{Title: "When to move", Fields: []worker.Field{
			{
				Name: "imbalance_threshold", Type: worker.Number, Label: "Imbalance", Default: 0.2, Min: "0", Max: "2",
				Help: "Move while two servers' volumes per slot differ by more than this share of their mean",
			},
			{
				Name: "max_disk_used", Type: worker.Number, Label: "Fullest target", Default: 0.9, Min: "0.01", Max: "1",
				Help: "Move nothing to disks that would then be this full",
			},
			collectionsField,
		}}},
		WorkerForm: []worker.Section{{Title: "Copying", Fields: []worker.Field{{
			Name: "bytes_per_second", Type: worker.Bytes, Label: "Speed of each move", Default: 0,
			Help: "Such as 50MiB. With 0 there is no limit",
		}}}, lockSection},
	},
	plan: func(ctx context.Context, c *cluster, config worker.Values, log io.Writer) ([]worker.Proposal[move], error) {
		t, err := c.survey(ctx)
		if err == nil {
			err = c.readSlots(ctx, t)
		}
		if err != nil {
			return nil, err
		}
		var stuck reasons
		for _, v := range t.sortedVolumes() {
			if len(v) > v[0].ReplicaPlacement.copies() && v.readOnly() && chosen(v.collection(), config) {
				stuck.add(v.id(), "a move is under way, or was cut short and needs its job retried")
			}
		}
		stuck.write(log, "there is one replica too many of")
		return planBalance(t, config), nil
	},
	act: moveVolume,
}

// A shelf is one server's room for one type of disk, with the moves that are planned.
type shelf struct {
	*server
	count            int
	room, taken      float64
	bytes, usedBytes int64
	// movable are the replicas that it could still give up.
	movable []replica
}

// shelfOf returns nil if the server has no such disk. One with several types that the
// shell has not listed, as it is empty, is taken to share its slots among them by size.
func shelfOf(s *server, kind string) *shelf {
	sh := &shelf{server: s}
	var allBytes int64
	for _, d := range s.disks {
		if allBytes += d.Bytes; diskType(d.Type) == kind {
			sh.bytes, sh.usedBytes = sh.bytes+d.Bytes, sh.usedBytes+d.Used
		}
	}
	if sh.bytes == 0 || s.slots == 0 {
		return nil
	}
	for _, r := range s.replicas {
		if diskType(r.DiskType) == kind {
			sh.movable = append(sh.movable, r)
		}
	}
	share := float64(sh.bytes) / float64(allBytes)
	sh.count, sh.room, sh.taken = len(sh.movable), share*float64(s.slots), share*float64(s.shards)/shardsInSlot
	if slots := s.slotsByType[kind]; slots > 0 {
		sh.room = float64(slots)
	}
	return sh
}

func (s *shelf) load() float64 { return float64(s.count) / s.room }

// relieves reports whether a move leaves both servers below where the source was. Each
// such move lowers the loads, taken from the highest, so no volume can go back and forth.
func (s *shelf) relieves(source *shelf) bool { return float64(s.count+1)/s.room < source.load() }

// whyNotTake says what keeps a shelf from taking a replica.
func (s *shelf) whyNotTake(r replica, v volume, config worker.Values) string {
	others := slices.DeleteFunc(v.servers(), func(at *server) bool { return at == r.server })
	switch {
	case !chosen(v.collection(), config):
		return "is in none of the chosen collections"
	case v.remote():
		return "is in remote storage"
	case slices.Contains(others, s.server) || !r.ReplicaPlacement.allows(append(others, s.server)):
		return "would not have its replicas where they belong"
	case float64(s.count+1)+s.taken > s.room:
		return "would find no free slot"
	case float64(s.usedBytes+r.Size) >= config.Float("max_disk_used")*float64(s.bytes):
		return "would make the disk too full"
	}
	return ""
}

func planBalance(t *topology, config worker.Values) []worker.Proposal[move] {
	shelves := map[string][]*shelf{}
	for _, s := range t.servers {
		kinds := map[string]bool{}
		for _, d := range s.disks {
			kinds[diskType(d.Type)] = true
		}
		for kind := range kinds {
			if sh := shelfOf(s, kind); sh != nil {
				shelves[kind] = append(shelves[kind], sh)
			}
		}
	}
	p := &balancePlan{topology: t, config: config, moved: map[uint32]bool{}}
	for _, kind := range slices.Sorted(maps.Keys(shelves)) {
		for p.addMove(shelves[kind]) {
		}
	}
	return p.proposals
}

type balancePlan struct {
	*topology
	config worker.Values
	// moved has the volumes of the plan. Each moves once, so the jobs can run in any order.
	moved     map[uint32]bool
	proposals []worker.Proposal[move]
}

// addMove plans one between the servers that are furthest apart and have one to make.
func (p *balancePlan) addMove(shelves []*shelf) bool {
	slices.SortFunc(shelves, func(a, b *shelf) int {
		return cmp.Or(cmp.Compare(a.load(), b.load()), cmp.Compare(a.address, b.address))
	})
	for _, source := range slices.Backward(shelves) {
		for _, target := range shelves {
			high, low := source.load(), target.load()
			if high-low <= p.config.Float("imbalance_threshold")*(high+low)/2 {
				break
			}
			if target.relieves(source) && p.moveBetween(source, target) {
				return true
			}
		}
	}
	return false
}

// moveBetween takes the oldest volume that can go, which is the least likely to be written to.
func (p *balancePlan) moveBetween(source, target *shelf) bool {
	for i, r := range source.movable {
		v := p.volumes[r.ID]
		if p.moved[r.ID] || target.whyNotTake(r, v, p.config) != "" {
			continue
		}
		p.moved[r.ID], source.movable = true, slices.Delete(source.movable, i, i+1)
		source.count, target.count, target.usedBytes = source.count-1, target.count+1, target.usedBytes+r.Size
		p.proposals = append(p.proposals, worker.Proposal[move]{
			Payload:   move{Volume: r.ID, Source: source.address, Target: target.address, ReadOnly: r.ReadOnly},
			DedupeKey: v.dedupeKey(), Summary: fmt.Sprintf("%s from %s to %s", v, source.address, target.address),
		})
		return true
	}
	return false
}
