package seaweedfs

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/muster/muster/worker"
)

// An encoding is the payload of an erasure_coding job.
type encoding struct {
	Volume uint32 `json:"volume"`
	// ReadOnly is how the plan found the volume, before any attempt could freeze it.
	ReadOnly bool `json:"read_only,omitempty"`
}

var encodeType = jobType[encoding]{
	name: "erasure_coding",
	descriptor: worker.Descriptor{
		Description: "Turn full and quiet SeaweedFS volumes into erasure-coded shards",
		Policy:      policy(map[string]string{"detection_interval": "5m", "dedupe_cooldown": "6h"}),
		AdminForm: []worker.Section{{Title: "Volumes to encode", Help: "Nothing is encoded where a server could get over 4 of the 14 shards.", Fields: []worker.Field{
			{Name: "fullness", Type: worker.Number, Label: "Full to", Default: 0.95, Min: "0.01", Max: "1", Help: "The share of the master's volume size limit"},
			{Name: "quiet_for", Type: worker.Duration, Label: "Not written to for", Default: "1h", Min: "1s"},
			{Name: "min_size", Type: worker.Bytes, Label: "Size at least", Default: "30MiB"},
			{
				Name: "ignore_placement", Type: worker.Bool, Label: "Ignore racks", Default: false,
				Help: "Also encode a volume that is copied across racks or data centers when there are too few of them. It then no longer outlasts the loss of one",
			},
			collectionsField,
		}}},
		WorkerForm: []worker.Section{lockSection},
	},
	plan: func(ctx context.Context, c *cluster, config worker.Values, log io.Writer) ([]worker.Proposal[encoding], error) {
		sh, err := c.openShell(ctx)
		if err != nil {
			return nil, err
		}
		defer sh.close()
		t, err := c.inventory(ctx, sh)
		if err != nil {
			return nil, err
		}
		return planEncoding(t, encodingRules{config, time.Now()}, log), nil
	},
	act: encode,
}

type encodingRules struct {
	config worker.Values
	now    time.Time
}

func (rules encodingRules) hazards(v volume) []hazard {
	return hazardsOf(v[0].ReplicaPlacement, rules.config.Bool("ignore_placement"))
}

// whyNotDue is for a volume that nobody would expect to be encoded.
func (rules encodingRules) whyNotDue(t *topology, v volume) string {
	var modified int64
	for _, r := range v {
		modified = max(modified, r.ModifiedAtSecond)
	}
	switch {
	case !chosen(v.collection(), rules.config):
		return "is in none of the chosen collections"
	case v.remote():
		return "is in remote storage"
	case float64(v.size()) < rules.config.Float("fullness")*float64(t.sizeLimit):
		return fmt.Sprintf("is only %d%% full", 100*v.size()/t.sizeLimit)
	case v.size() < rules.config.Int("min_size"):
		return "is under min_size"
	case rules.now.Sub(time.Unix(modified, 0)) < rules.config.Duration("quiet_for"):
		return "has been written to within quiet_for"
	}
	return ""
}

// whyNotSafe is for one that is due. It names no volume, so that those with one reason share a line.
func (rules encodingRules) whyNotSafe(t *topology, v volume) string {
	source, found := v.encodingSource()
	switch {
	case !v.whole():
		return notWhole
	case v[0].FileCount > 0 && v[0].FileCount <= v[0].DeleteCount:
		return "all its files are deleted, so it needs a vacuum"
	case !found:
		return fmt.Sprintf("no server with a replica has room for all the shards, which takes %d free slots and 1.4 times the volume's size", slotsToEncode)
	}
	hasRoom := map[*server]bool{}
	for _, s := range t.servers {
		hasRoom[s] = s.canTakeShards(parityShards, source.DiskType, v.size())
	}
	return t.whyNotSpread(rules.hazards(v), func(s *server) bool { return hasRoom[s] })
}

// encodingSource is the same replica at each attempt, as far as room allows, since the shards of two replicas do not mix.
func (v volume) encodingSource() (replica, bool) {
	for _, r := range v {
		if r.server.hasRoomFor(slotsToEncode*shardsInSlot, r.DiskType, 0) && r.server.hasRoomFor(allShards, r.DiskType, v.size()) {
			return r, true
		}
	}
	return replica{}, false
}

// whyNotRespread is for shards that are crowded.
func (t *topology) whyNotRespread(e *encodedVolume) string {
	if e.distinct() != allShards {
		return "some shards are missing (see ec.rebuild)"
	}
	return whyTooFew(len(t.usableFor(e, t.sizeLimit)))
}

func planEncoding(t *topology, rules encodingRules, log io.Writer) (proposals []worker.Proposal[encoding]) {
	// Mending has a key of its own, so that it does not wait for the dedupe_cooldown of the encoding.
	mend := func(e *encodedVolume, summary string) {
		proposals = append(proposals, worker.Proposal[encoding]{Payload: encoding{Volume: e.id}, DedupeKey: fmt.Sprintf("%s/%d/shards", e.collection, e.id), Summary: summary, Priority: 1})
	}
	var atRisk, passedOver reasons
	for _, id := range slices.Sorted(maps.Keys(t.encoded)) {
		switch e := t.encoded[id]; {
		case !chosen(e.collection, rules.config) || t.volumes[id].remote():
		case len(t.volumes[id]) > 0:
			mend(e, fmt.Sprintf("%s is half encoded", e))
		case e.hasDuplicates():
			mend(e, fmt.Sprintf("%s has some shards twice", e))
		case t.crowding(e) == nil:
		case t.whyNotRespread(e) == "":
			mend(e, fmt.Sprintf("%s has %s", e, t.crowding(e)))
		default:
			atRisk.add(id, fmt.Sprintf("over %d shards are on %s, and cannot be spread: %s", parityShards, t.crowding(e).places[0], t.whyNotRespread(e)))
		}
	}
	for _, v := range t.sortedVolumes() {
		if t.encoded[v.id()] != nil || rules.whyNotDue(t, v) != "" {
			continue
		}
		if why := rules.whyNotSafe(t, v); why != "" {
			passedOver.add(v.id(), why)
			continue
		}
		proposals = append(proposals, worker.Proposal[encoding]{Payload: encoding{v.id(), v.readOnly()}, DedupeKey: v.dedupeKey(), Summary: fmt.Sprintf("%s is full and quiet", v)})
	}
	atRisk.write(log, "one lost server would lose")
	passedOver.write(log, "not encoding")
	return proposals
}
