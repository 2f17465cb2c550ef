package seaweedfs

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Shards are moved here and not by ec.balance, which on 4.18 also moves those of other volumes, and can crowd them.

// planSpread returns a server for each shard. Like ec.balance it deals the data shards,
// and then the parity shards, evenly among the racks. No server gets more than can be lost.
func planSpread(e *encodedVolume, usable []*server) (plan [allShards]*server) {
	total, racks, centers := map[*server]int{}, map[string]int{}, map[string]int{}
	for _, numbers := range [][2]int{{0, dataShards}, {dataShards, allShards}} {
		quota, ofKind := map[*server]int{}, map[string]int{}
		for range numbers[1] - numbers[0] {
			open := slices.DeleteFunc(slices.Clone(usable), func(s *server) bool { return total[s] == parityShards })
			s := slices.MinFunc(open, func(a, b *server) int {
				return cmp.Or(ofKind[a.rackPath()]-ofKind[b.rackPath()], racks[a.rackPath()]-racks[b.rackPath()], total[a]-total[b],
					centers[a.dataCenter]-centers[b.dataCenter], e.on([]*server{b})-e.on([]*server{a}), cmp.Compare(b.freeSlots(e.disk), a.freeSlots(e.disk)))
			})
			quota[s]++
			total[s]++
			ofKind[s.rackPath()]++
			racks[s.rackPath()]++
			centers[s.dataCenter]++
		}
		give := func(number int, s *server) {
			if number >= numbers[0] && number < numbers[1] && plan[number] == nil && quota[s] > 0 {
				plan[number], quota[s] = s, quota[s]-1
			}
		}
		for _, held := range e.shards {
			give(held.number, held.server)
		}
		for _, s := range usable {
			for number := range allShards {
				give(number, s)
			}
		}
	}
	return plan
}

// usableFor returns the servers that have room for their share, counting the shards that they hold.
func (t *topology) usableFor(e *encodedVolume, volumeSize int64) []*server {
	return slices.DeleteFunc(slices.Clone(t.servers), func(s *server) bool {
		more := parityShards - e.on([]*server{s})
		return more > 0 && !s.canTakeShards(more, e.disk, volumeSize)
	})
}

// respread is the work on a volume that is encoded already.
func (e *encoder) respread(ctx context.Context) (outcome, error) {
	changed, err := e.dropOutdatedShards(ctx)
	if err != nil {
		return outcome{}, err
	}
	if err := e.awaitShards(ctx, nil, 0); err != nil {
		return outcome{}, fmt.Errorf("%w: ec.rebuild makes shards that are missing", err)
	}
	crowding := e.now.crowding(e.encoded)
	if why := e.now.whyNotRespread(e.encoded); crowding != nil && why != "" {
		return outcome{}, fmt.Errorf("%s has %s, and would be lost with it: %s", e.encoded, crowding, why)
	}
	if crowding != nil || e.encoded.hasDuplicates() {
		if changed, err = true, e.spread(ctx, e.now.sizeLimit); err == nil {
			err = e.awaitShards(ctx, hazardsOf(placement{}, true), 0)
		}
	}
	switch {
	case err != nil:
		return outcome{}, err
	case changed:
		return done("%s now has %s shards on a server", e.encoded, e.encoded.spread())
	}
	return skipped("%s is encoded already", e.encoded)
}

// dropOutdatedShards is for a server that has come back with shards of an earlier
// attempt. They give wrong bytes, and ec.balance may keep them in place of the right ones.
func (e *encoder) dropOutdatedShards(ctx context.Context) (dropped bool, err error) {
	all, encodings := e.encoded, map[[sha256.Size]byte][]*server{}
	if !all.hasDuplicates() {
		return false, nil
	}
	for _, s := range all.holders() {
		sum, err := e.rpc.encodingOn(ctx, all, s)
		if err != nil {
			return false, err
		}
		encodings[sum] = append(encodings[sum], s)
	}
	complete := slices.DeleteFunc(slices.Collect(maps.Values(encodings)), func(servers []*server) bool { return all.only(servers).distinct() != allShards })
	if len(encodings) == 1 || len(complete) == 0 {
		return false, nil
	}
	if len(complete) > 1 {
		return false, fmt.Errorf("%s has two full sets of shards, one on %s and one on %s, and Muster cannot tell which is the later", all, complete[0][0].address, complete[1][0].address)
	}
	kept := complete[0]
	if err := e.rpc.confirmShards(ctx, all.only(kept), 0); err != nil {
		return false, err
	}
	for _, s := range all.holders() {
		if slices.Contains(kept, s) {
			continue
		}
		fmt.Fprintln(e.job.Log(), "removing the shards of an earlier encoding from", s.address)
		if err := cmp.Or(e.rpc.unmountShards(ctx, all.id, s), e.rpc.shareDeletions(ctx, all, []*server{s}, kept)); err != nil {
			return false, err
		}
		if err := e.rpc.deleteShards(ctx, all, s); err != nil {
			return false, err
		}
	}
	return true, nil
}

// spread copies shards to where they belong, and deletes none before the master lists its copy.
func (e *encoder) spread(ctx context.Context, volumeSize int64) error {
	e.job.Progress(40, "spreading the shards")
	start, usable := e.encoded, e.now.usableFor(e.encoded, volumeSize)
	if why := whyTooFew(len(usable)); why != "" {
		return errors.New(why)
	}
	plan, holders := planSpread(start, usable), start.holders()
	for number, to := range plan {
		if start.holder(number, to.address) {
			continue
		}
		from := start.shards[slices.IndexFunc(start.shards, func(s shard) bool { return s.number == number })]
		fmt.Fprintf(e.job.Log(), "copying shard %d from %s to %s\n", number, from.server.address, to.address)
		if !slices.Contains(e.sentShards, to.address) {
			e.sentShards = append(e.sentShards, to.address)
		}
		if err := e.rpc.copyShard(ctx, start, from, to, !slices.Contains(holders, to)); err != nil {
			return err
		}
		holders = append(holders, to)
	}
	err := await(ctx, func() error {
		err := e.look(ctx)
		for number, to := range plan {
			if err == nil && (e.encoded == nil || !e.encoded.holder(number, to.address)) {
				return fmt.Errorf("the master does not know that shard %d is on %s", number, to.address)
			}
		}
		return err
	})
	var keepers []*server
	for _, s := range holders {
		if slices.Contains(plan[:], s) {
			keepers = append(keepers, s)
		}
	}
	if err == nil {
		err = e.rpc.shareDeletions(ctx, start, holders, keepers)
	}
	for _, spare := range start.shards {
		if err == nil && spare.server != plan[spare.number] {
			err = e.deleteSpare(ctx, spare, plan[spare.number])
		}
	}
	if err != nil {
		return err
	}
	// More may have come while the spares were deleted.
	return e.rpc.shareDeletions(ctx, start, holders, keepers)
}

func (e *encoder) deleteSpare(ctx context.Context, spare shard, keptOn *server) error {
	// While there are replicas, the files are read back instead.
	if e.volume == nil {
		original, err := e.rpc.shardChecksum(ctx, spare.server, e.encoded.id, spare.number)
		if err != nil {
			return err
		}
		if copied, err := e.rpc.shardChecksum(ctx, keptOn, e.encoded.id, spare.number); err != nil {
			return err
		} else if copied != original {
			return fmt.Errorf("shard %d of %s differs on %s and %s, so both are kept", spare.number, e.encoded, spare.server.address, keptOn.address)
		}
	}
	return e.rpc.deleteShard(ctx, e.encoded, spare)
}

// awaitShards looks until the master's list of them is true, and they outlast the hazards.
func (e *encoder) awaitShards(ctx context.Context, hazards []hazard, volumeSize int64) error {
	return await(ctx, func() error {
		if err := e.look(ctx); err != nil {
			return err
		}
		return e.checkShards(ctx, hazards, volumeSize)
	})
}

// checkShards goes by the last look. Each shard holds at least a tenth of the volume.
func (e *encoder) checkShards(ctx context.Context, hazards []hazard, volumeSize int64) error {
	if e.encoded == nil {
		return fmt.Errorf("the master knows no shard of volume %d", e.job.Payload.Volume)
	}
	if err := e.rpc.confirmShards(ctx, e.encoded, max(volumeSize/dataShards-1, 0)); err != nil {
		return err
	}
	if exposed := e.now.firstExposure(hazards, e.encoded.on); exposed != nil {
		return fmt.Errorf("there are %s, and only %d may be lost", exposed, parityShards)
	}
	return nil
}
