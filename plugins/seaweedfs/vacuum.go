package seaweedfs

import (
	"context"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/worker"
)

// urgentGarbage is the share above which a volume goes first.
const urgentGarbage = 0.6

var vacuumType = jobType[target]{
	name: "vacuum",
	descriptor: worker.Descriptor{
		Description: "Reclaim the space of deleted files in SeaweedFS volumes",
		Policy:      policy(map[string]string{"detection_interval": "2h"}),
		AdminForm: []worker.Section{{Title: "Volumes to vacuum", Fields: []worker.Field{
			{
				Name: "garbage_threshold", Type: worker.Number, Label: "Deleted share", Default: 0.3, Min: "0.01", Max: "1",
				Help: "Vacuum a volume once this much of a replica is deleted files",
			},
			collectionsField,
		}}},
		WorkerForm: []worker.Section{lockSection},
	},
	plan: func(ctx context.Context, c *cluster, config worker.Values, log io.Writer) ([]worker.Proposal[target], error) {
		t, err := c.topology(ctx)
		if err != nil {
			return nil, err
		}
		return planVacuum(t, config, log), nil
	},
	act: vacuum,
}

func planVacuum(t *topology, config worker.Values, log io.Writer) (proposals []worker.Proposal[target]) {
	var passedOver reasons
	defer passedOver.write(log, "not vacuuming")
	for _, v := range t.sortedVolumes() {
		if whyNotVacuum(v, config) != "" {
			continue
		}
		if why := whyCannotVacuum(v, t.version); why != "" {
			passedOver.add(v.id(), why)
			continue
		}
		proposal := worker.Proposal[target]{
			Payload: target{v.id()}, DedupeKey: v.dedupeKey(), Summary: fmt.Sprintf("%s is %.0f%% deleted", v, 100*v.mostGarbage()),
		}
		if v.mostGarbage() > urgentGarbage {
			proposal.Priority = 1
		}
		proposals = append(proposals, proposal)
	}
	return proposals
}

func (v volume) mostGarbage() (most float64) {
	for _, r := range v {
		most = max(most, r.garbage())
	}
	return most
}

func whyNotVacuum(v volume, config worker.Values) string {
	switch {
	case len(v) == 0:
		return "is not in the cluster"
	case !chosen(v.collection(), config):
		return "is in none of the chosen collections"
	case v.remote():
		return "is in remote storage"
	case v.mostGarbage() < config.Float("garbage_threshold"):
		return fmt.Sprintf("is only %.0f%% deleted", 100*v.mostGarbage())
	}
	return ""
}

// whyCannotVacuum is for a volume that needs it. It names none, so that those with one reason share a line.
func whyCannotVacuum(v volume, master version) string {
	switch {
	case !v.whole():
		return notWhole
	case !master.vacuumsReadOnly() && v.readOnly():
		return "a replica is read-only, and before 4.44 SeaweedFS passes over those (see volume.mark)"
	}
	return ""
}

func vacuum(ctx context.Context, c *cluster, job *worker.Job[target]) (outcome, error) {
	if err := job.Payload.check(); err != nil {
		return outcome{}, err
	}
	id, threshold := job.Payload.Volume, job.Config.Float("garbage_threshold")
	job.Progress(0, "locking")
	sh, err := c.lockedShell(ctx, &job.JobInfo)
	if err != nil {
		return outcome{}, err
	}
	defer sh.close()

	job.Progress(10, "checking")
	t, err := c.topology(ctx)
	if err != nil {
		return outcome{}, err
	}
	before, err := replicasOn(ctx, id, t.volumes[id].servers()...)
	if err != nil {
		return outcome{}, err
	}
	if why := whyNotVacuum(before, job.Config); why != "" {
		return skipped("volume %d %s", id, why)
	}

	if why := whyCannotVacuum(before, t.version); why != "" {
		return skipped("not vacuuming %s: %s", before, why)
	}
	rpc, err := newRPCClient()
	if err != nil {
		return outcome{}, err
	}
	defer rpc.close()
	files := make([]index, len(before))
	for i, r := range before {
		if files[i], err = rpc.replicaIndex(ctx, r); err != nil {
			return outcome{}, err
		}
	}

	job.Progress(20, "compacting")
	if err := sh.run(ctx, fmt.Sprintf("volume.vacuum -volumeId %d -garbageThreshold %g", id, threshold), logTo(&job.JobInfo)); err != nil {
		return outcome{}, err
	}
	// Nobody need wait for the lock while this waits for a vacuum that may never come.
	sh.close()

	job.Progress(90, "verifying")
	var freed int64
	err = await(ctx, func() error {
		after, err := replicasOn(ctx, id, before.servers()...)
		if err == nil {
			freed, err = freedBy(before, after, threshold)
		}
		return err
	})
	if err != nil {
		return outcome{}, err
	}
	for i, r := range before {
		if err := checkVacuumed(ctx, rpc, r, files[i]); err != nil {
			return outcome{}, err
		}
	}
	return done("%s is %s smaller", before, humanize.IBytes(uint64(freed)))
}

// checkVacuumed returns an error if files have gone that nobody seems to have deleted. A file that
// is deleted just before a vacuum leaves no trace, so nothing can be said while deletions go on.
func checkVacuumed(ctx context.Context, rpc *rpcClient, r replica, before index) error {
	after, err := rpc.replicaIndex(ctx, r)
	if lacking := after.lacks(before); err == nil && lacking > 0 && len(after.deleted) == 0 && !(volume{r}).expires() {
		// Another attempt would find nothing to do, and complete.
		return worker.NoRetry(fmt.Errorf("the vacuum of %s on %s lost %s, unless clients deleted them just as it began: volume.fsck can tell",
			volume{r}, r.server.address, counted(lacking, "file")))
	}
	return err
}

// freedBy returns an error unless each replica that needed it has been compacted.
func freedBy(before, after volume, threshold float64) (freed int64, err error) {
	for _, old := range before {
		now, found := after.on(old.server)
		switch {
		case !found:
			return 0, fmt.Errorf("%s is no longer on %s", before, old.server.address)
		case now.CompactRevision != old.CompactRevision:
			freed += max(old.Size-now.Size, 0)
		case old.garbage() >= threshold:
			return 0, fmt.Errorf("weed left %s on %s as it was: the master's log says why", before, old.server.address)
		}
	}
	return freed, nil
}
