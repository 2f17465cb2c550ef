//go:build programs

package seaweedfs

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker/workertest"
)

// A rig is a cluster, a Muster, and `muster worker run --plugin seaweedfs`.
type rig struct {
	*testCluster
	muster *client.Client
	worker *testproc.Process
}

func newRig(t *testing.T, l layout) *rig {
	t.Parallel()
	binary := testproc.Build(t)
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, NATSListen: testproc.FreeAddress()})
	r := &rig{testCluster: startCluster(t, l), muster: m.Client}
	r.worker = testproc.Start(t, nil, binary, "worker", "run", "--plugin", "seaweedfs", "--slots", "16", "--id", "w", "--server", m.Admin.NATSURL())
	expect.Eventually(t, "the types are there, and paused", func() bool {
		types := expect.Must(r.muster.Types(t.Context()))
		return len(types) == 4 && !slices.ContainsFunc(types, func(t *pb.TypeInfo) bool { return !t.Paused })
	})
	expect.Must(r.muster.SetQueue(t.Context(), client.Settings{"context.seaweedfs_master": strings.Join(r.masters, ",")}))
	return r
}

func (r *rig) resume(kind string, settings client.Settings) {
	settings["enabled"], settings["retry_backoff"] = true, "1s"
	expect.Must(r.muster.SetType(r.t.Context(), kind, settings))
}

func (r *rig) jobs(kind string) (jobs []client.Job) {
	for job, err := range r.muster.List(r.t.Context(), client.Filter{Type: kind}) {
		expect.NoError(r.t, err)
		jobs = append(jobs, job)
	}
	return jobs
}

func (r *rig) awaitMove(stage string) (id string) {
	const kind = "volume_balance"
	r.t.Helper()
	expect.Eventually(r.t, kind+" is "+stage, func() bool {
		return slices.ContainsFunc(r.jobs(kind), func(job client.Job) bool {
			id = job.ID
			return job.Progress != nil && job.Progress.Stage == stage
		})
	})
	return id
}

func (r *rig) wait(id string) client.Job {
	ctx, cancel := context.WithTimeout(r.t.Context(), 3*time.Minute)
	defer cancel()
	job := expect.Must(r.muster.Wait(ctx, id))
	var log strings.Builder
	expect.NoError(r.t, r.muster.Logs(ctx, id, &log))
	r.t.Logf("%s, %s after %d attempts: %s%s", job.Type, job.State, len(job.Attempts), job.Result, job.Error)
	if job.State == client.Failed {
		r.t.Log(log.String())
	}
	return job
}

// finish waits for a type's jobs. Then there must be no more to find, and doing them again must change nothing.
func (r *rig) finish(kind string) (interrupted int) {
	expect.Eventually(r.t, kind+" has jobs", func() bool { return len(r.jobs(kind)) > 0 })
	for _, job := range r.jobs(kind) {
		job = r.wait(job.ID)
		expect.Equal(r.t, job.State, client.Completed)
		interrupted += len(job.Attempts) - 1
	}
	expect.Eventually(r.t, kind+" finds nothing", func() bool {
		found := expect.Must(r.muster.Preview(r.t.Context(), kind))
		return len(found.Proposals) == 0 && found.Run.Error == ""
	})
	for _, job := range r.jobs(kind) {
		expect.Contains(r.t, string(r.wait(r.submit(kind, job.Payload)).Result), `"changed":false`)
	}
	return interrupted
}

func (r *rig) submit(kind string, payload json.RawMessage) string {
	return expect.Must(r.muster.Submit(r.t.Context(), client.NewJob{Type: kind, Payload: payload})).ID
}

func (r *rig) killWorker() {
	r.worker.Kill()
	r.worker.Start()
}

func TestMusterAloneMaintainsARealCluster(t *testing.T) {
	r := newRig(t, layout{})
	full, holed := r.fill("full", 32, 250<<10, 0), r.fill("holed", 20, 100<<10, 12)
	for i := range 6 {
		r.fill(fmt.Sprint("plain", i), 10, 100<<10, i%2)
	}

	r.resume("vacuum", client.Settings{})
	r.finish("vacuum")
	expect.Equal(t, r.now().volumes[holed][0].Size < 9*100<<10, true)

	r.resume("volume_balance", client.Settings{"config.bytes_per_second": "2MiB"})
	r.awaitMove("copying")
	r.killWorker()
	r.awaitMove("catching up")
	r.killWorker()
	expect.Equal(t, r.finish("volume_balance") > 0, true)
	for _, s := range r.now().servers {
		expect.Equal(t, len(s.replicas), 2)
	}

	r.resume("erasure_coding", maps.Clone(encodeAtOnce))
	r.finish("erasure_coding")
	after := r.now()
	expect.Equal(t, len(after.volumes), 7)
	expect.Equal(t, len(after.volumes[full]), 0)
	for _, s := range after.servers {
		expect.Equal(t, s.shards > 0, true)
	}
	r.checkFiles()
	r.loseEachServer(full)
}

var encodeAtOnce = client.Settings{"config.quiet_for": "1s", "config.min_size": "1MiB", "dedupe_cooldown": "none"}

func TestReplicatedVolumesOutlastEachServerWhateverTheLayout(t *testing.T) {
	for name, test := range map[string]struct {
		layout layout
		// want has, for each replication, why it is not encoded.
		want map[string]string
	}{
		"2+2 and three masters": {layout{racks: "aabb", masters: 3, defaultReplication: "001"}, map[string]string{"001": "", "010": "7 of the 14 shards on the rack"}},
		"3+1":                   {layout{racks: "aaab"}, map[string]string{"001": "could put 7 of the 14 shards on the server", "010": "7 of the 14 shards on the server"}},
		"four racks":            {layout{racks: "abcd", defaultReplication: "010"}, map[string]string{"010": ""}},
		"two disks a server":    {layout{disks: 2}, map[string]string{"001": "", "002": "outlast the loss of 2 servers"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, test.layout)
			ids, encoded := map[string]uint32{}, 0
			for replication, why := range test.want {
				if ids[replication] = r.fillCopies("c"+replication, replication, 32, 250<<10, 2); why == "" {
					encoded++
				}
			}
			expect.Must(r.muster.SetType(t.Context(), "erasure_coding", encodeAtOnce))
			expect.Eventually(t, "the volumes are quiet", func() bool {
				run := expect.Must(r.muster.Preview(t.Context(), "erasure_coding")).Run
				log := strings.Join(run.Log, "\n")
				for replication, why := range test.want {
					if why != "" && (!strings.Contains(log, why) || !strings.Contains(log, fmt.Sprint(" ", ids[replication]))) {
						return false
					}
				}
				return int(run.Jobs) == encoded
			})
			if r.resume("erasure_coding", client.Settings{}); encoded > 0 {
				r.finish("erasure_coding")
			}
			for replication, why := range test.want {
				id := ids[replication]
				job := r.wait(r.submit("erasure_coding", fmt.Appendf(nil, `{"volume": %d}`, id)))
				expect.Contains(t, string(job.Result), `"changed":false`, why)
				if now := r.inventory(); why == "" {
					expect.Equal(t, now.volumes[id] == nil && len(now.encoded[id].shards) == allShards && now.crowding(now.encoded[id]) == nil, true)
				} else {
					expect.Equal(t, now.volumes[id].whole() && !now.volumes[id][0].ReadOnly && now.encoded[id] == nil, true)
				}
			}
			r.loseEachServer(slices.Collect(maps.Values(ids))...)
		})
	}
}

func TestACanceledMoveLeavesOneReplica(t *testing.T) {
	r := newRig(t, layout{})
	id := r.fill("a", 20, 100<<10, 0)
	r.fill("b", 1, 1, 0)
	r.resume("volume_balance", client.Settings{"config.bytes_per_second": "200KiB"})
	expect.NoError(t, r.muster.Cancel(t.Context(), r.awaitMove("copying")))
	expect.Eventually(t, "the handler has returned", func() bool { return strings.Contains(r.worker.Output(), "attempt ended") })
	now := r.now()
	expect.Equal(t, len(now.volumes[id]), 1)
	expect.Equal(t, now.volumes[id][0].ReadOnly, false)
	r.checkFiles()
}

func TestAScriptGoesOnAfterAnErrorAndComesFromTheConfigAlone(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{})
	// weed can fail to free a lock that it has only just taken, which then lasts some seconds.
	patience := "1m"
	run := func(payload scriptRun, lines ...string) workertest.Outcome[outcome] {
		return workertest.Run(t, scriptType.handle, payload, workertest.Setup{
			Descriptor: scriptType.descriptor, Config: map[string]any{"script": strings.Join(lines, "\n"), "lock_timeout": patience}, Context: map[string]string{masterKey: c.masters[0]},
		})
	}
	ran := run(scriptRun{}, "lock", "# a comment", "bogus", "volume.vacuum -nope", "volume.list -v 0", "unlock")
	expect.Error(t, ran.Err, nil, "line 1: bogus: unknown command", "line 2: volume.vacuum -nope: flag provided")
	expect.Contains(t, ran.Log, "> volume.list -v 0\nTopology")
	expect.Equal(t, run(scriptRun{}, "volume.list").Result.Changed, true)
	expect.Equal(t, run(scriptRun{"volume.list"}, "volume.list").Result.Changed, false)

	patience = "3s"
	other := expect.Must(c.openShell(t.Context()))
	defer other.close()
	expect.NoError(t, other.run(t.Context(), "lock", func(string) {}))
	expect.Error(t, run(scriptRun{}, "volume.list").Err, nil, "lock was not free within 3s")
}
