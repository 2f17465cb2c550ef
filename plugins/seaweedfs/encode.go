package seaweedfs

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/muster/muster/worker"
)

const (
	allShards = 14
	// safeServers is the fewest over which shards outlast the loss of one.
	safeServers = 4
)

var encodeType = jobType[target]{
	name: "erasure_coding",
	descriptor: worker.Descriptor{
		Description: "Turn full and quiet SeaweedFS volumes into erasure-coded shards",
		Policy:      policy(map[string]string{"detection_interval": "5m", "dedupe_cooldown": "6h"}),
		AdminForm: []worker.Section{{Title: "Volumes to encode", Help: "Nothing is encoded on fewer than four volume servers.", Fields: []worker.Field{
			{Name: "fullness", Type: worker.Number, Label: "Full to", Default: 0.95, Min: "0.01", Max: "1", Help: "The share of the master's volume size limit"},
			{Name: "quiet_for", Type: worker.Duration, Label: "Not written to for", Default: "1h", Min: "1s"},
			{Name: "min_size", Type: worker.Bytes, Label: "Size at least", Default: "30MiB"},
			{
				Name: "ignore_placement", Type: worker.Bool, Label: "Ignore racks", Default: false,
				Help: "Also encode a volume that is copied across racks or data centers when there are under four. It then no longer outlasts the loss of one",
			},
			collectionsField,
		}}},
		WorkerForm: []worker.Section{lockSection},
	},
	plan: func(ctx context.Context, c *cluster, config worker.Values) ([]worker.Proposal[target], error) {
		t, err := c.topology(ctx)
		if err != nil {
			return nil, err
		}
		sh, err := c.openShell(ctx)
		if err != nil {
			return nil, err
		}
		defer sh.close()
		limit, err := sizeLimit(ctx, sh)
		if err != nil {
			return nil, err
		}
		return planEncoding(t, encodingRules{config, limit, time.Now()}), nil
	},
	act: encode,
}

var sizeLimitLine = regexp.MustCompile(`volumeSizeLimit:(\d+) MB`)

// sizeLimit asks the shell, since no route gives it.
func sizeLimit(ctx context.Context, sh *shell) (limit int64, err error) {
	err = sh.run(ctx, "volume.list -v 0", func(line string) {
		if found := sizeLimitLine.FindStringSubmatch(line); found != nil {
			limit, _ = strconv.ParseInt(found[1], 10, 32) // Zero is refused below.
		}
	})
	if err == nil && limit == 0 {
		err = errors.New("volume.list gave no volumeSizeLimit")
	}
	return limit << 20, err
}

type encodingRules struct {
	config    worker.Values
	sizeLimit int64
	now       time.Time
}

func (rules encodingRules) whyNot(t *topology, v volume) string {
	var size, modified int64
	for _, r := range v {
		size, modified = max(size, r.Size), max(modified, r.ModifiedAtSecond)
	}
	switch {
	case len(t.servers) < safeServers:
		return fmt.Sprintf("needs %d volume servers for its shards, and there are %d", safeServers, len(t.servers))
	case !chosen(v, rules.config):
		return "is in none of the chosen collections"
	case v.remote():
		return "is in remote storage"
	case len(v) > v[0].ReplicaPlacement.copies():
		return "has too many replicas"
	case !rules.config.Bool("ignore_placement") && t.failureDomains(v[0].ReplicaPlacement) < safeServers:
		return fmt.Sprintf("would need as many racks or data centers as servers, %d, to outlast the loss of one", safeServers)
	case float64(size) < rules.config.Float("fullness")*float64(rules.sizeLimit):
		return fmt.Sprintf("is only %d%% full", 100*size/rules.sizeLimit)
	case size < rules.config.Int("min_size"):
		return "is under min_size"
	case rules.now.Sub(time.Unix(modified, 0)) < rules.config.Duration("quiet_for"):
		return "has been written to within quiet_for"
	}
	return ""
}

// failureDomains counts the places of the kind whose loss a placement is meant to outlast.
func (t *topology) failureDomains(p placement) int {
	places := map[[2]string]bool{}
	for _, s := range t.servers {
		switch {
		case p.DC > 0:
			places[[2]string{s.dataCenter}] = true
		case p.Rack > 0:
			places[[2]string{s.dataCenter, s.rack}] = true
		default:
			places[[2]string{s.address}] = true
		}
	}
	return len(places)
}

func planEncoding(t *topology, rules encodingRules) (proposals []worker.Proposal[target]) {
	for _, v := range t.sortedVolumes() {
		if rules.whyNot(t, v) == "" {
			proposals = append(proposals, worker.Proposal[target]{Payload: target{v.id()}, DedupeKey: v.dedupeKey(), Summary: fmt.Sprintf("%s is full and quiet", v)})
		}
	}
	return proposals
}

var encodeStages = []stage{{"generateEcShards", 30, "encoding"}, {"mount ", 60, "spreading the shards"}, {"Deleting original", 85, "deleting the volume"}}

// encode starts afresh after an attempt that was cut short, since weed deletes the volume last.
func encode(ctx context.Context, c *cluster, job *worker.Job[target]) (outcome, error) {
	if err := job.Payload.check(); err != nil {
		return outcome{}, err
	}
	id := job.Payload.Volume
	job.Progress(0, "locking")
	sh, err := c.lockedShell(ctx, &job.JobInfo)
	if err != nil {
		return outcome{}, err
	}
	defer sh.close()

	job.Progress(10, "checking")
	limit, err := sizeLimit(ctx, sh)
	if err != nil {
		return outcome{}, err
	}
	t, err := c.topology(ctx)
	if err != nil {
		return outcome{}, err
	}
	v := t.volumes[id]
	present, err := replicasOn(ctx, id, v.servers()...)
	if err != nil {
		return outcome{}, err
	}
	if len(present) == 0 {
		return c.afterEncoding(ctx, id)
	}
	if why := (encodingRules{job.Config, limit, time.Now()}).whyNot(t, v); why != "" {
		return skipped("%s %s", v, why)
	}
	disk, err := diskFlag("-diskType", v[0])
	if err != nil {
		return outcome{}, err
	}

	job.Progress(20, "freezing")
	if err := sh.run(ctx, fmt.Sprintf("ec.encode -volumeId %d %s", id, disk), logTo(&job.JobInfo, encodeStages)); err != nil {
		if job.Attempt > 1 && ctx.Err() == nil && !t.version.cleansUp() {
			err = worker.NoRetry(fmt.Errorf("%w: before 4.53, SeaweedFS cannot start again once shards have spread; the volume is whole, and read-only", err))
		}
		return outcome{}, err
	}
	job.Progress(95, "verifying")
	if err := await(ctx, func() error { return c.verifyShards(ctx, id, v.servers()) }); err != nil {
		return outcome{}, err
	}
	return done("%s is now %d shards", v, allShards)
}

// afterEncoding is the outcome for a volume that no server has in one piece.
func (c *cluster) afterEncoding(ctx context.Context, id uint32) (outcome, error) {
	if found, err := c.locations(ctx, id); err != nil {
		return outcome{}, err
	} else if len(found) == 0 {
		return skipped("volume %d is not in the cluster", id)
	}
	if err := await(ctx, func() error { return c.verifyShards(ctx, id, nil) }); err != nil {
		return outcome{}, err
	}
	return skipped("volume %d is encoded already", id)
}

func (c *cluster) verifyShards(ctx context.Context, id uint32, sources []*server) error {
	left, err := replicasOn(ctx, id, sources...)
	if err != nil {
		return err
	}
	if len(left) > 0 {
		return fmt.Errorf("weed gave no error, but %s is still in one piece on %s", left, left[0].server.address)
	}
	shards, err := c.locations(ctx, id)
	if err == nil && len(shards) < allShards {
		return fmt.Errorf("the master knows %d of the %d shards of volume %d: ec.rebuild makes the rest", len(shards), allShards, id)
	}
	return err
}
