//go:build programs

package seaweedfs

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"maps"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/workertest"
)

// setup is for a type's functions, which take a volume once it has been quiet for a second.
func (c *testCluster) setup() workertest.Setup {
	return workertest.Setup{
		Descriptor: encodeType.descriptor, Config: map[string]any{"quiet_for": "1s", "min_size": "1MiB"}, Context: map[string]string{masterKey: strings.Join(c.masters, ",")},
	}
}

func (c *testCluster) encode(id uint32, middleware ...worker.Middleware) (ran workertest.Outcome[outcome]) {
	setup := c.setup()
	setup.Middleware = middleware
	expect.Eventually(c.t, "the volume is quiet", func() bool {
		ran = workertest.Run(c.t, encodeType.handle, encoding{Volume: id}, setup)
		return !strings.Contains(ran.Result.Summary, "quiet_for")
	})
	c.t.Log(ran.Result.Summary, ran.Err)
	return ran
}

func (c *testCluster) wantUntouched(id uint32) {
	c.t.Helper()
	now := c.inventory()
	v := now.volumes[id]
	expect.Equal(c.t, v != nil && v.whole() && now.encoded[id] == nil && !slices.ContainsFunc(v, func(r replica) bool { return r.ReadOnly }), true)
}

// abandon stops an encoding as a crash would, and deletes some replicas.
func (c *testCluster) abandon(id uint32, stage string, deleted int) {
	expect.Error(c.t, c.encode(id, atStage(stage, func(stop context.CancelCauseFunc) { stop(worker.ErrShutdown) })).Err, worker.ErrShutdown)
	rpc := expect.Must(newRPCClient())
	defer rpc.close()
	for _, r := range c.now().volumes[id][:deleted] {
		expect.NoError(c.t, rpc.deleteReplica(c.t.Context(), r))
	}
}

func (c *testCluster) awaitShards(id uint32) {
	expect.Eventually(c.t, "the master knows the shards", func() bool {
		e := c.inventory().encoded[id]
		return e != nil && len(e.shards) == allShards
	})
}

// damage overwrites a little of a volume's file, in the middle.
func (c *testCluster) damage(r replica) {
	path := filepath.Join(c.dirs[slices.Index(c.servers, r.server.address)], fmt.Sprintf("%s_%d.dat", r.Collection, r.ID))
	file := expect.Must(os.OpenFile(path, os.O_WRONLY, 0))
	defer file.Close()
	expect.Must(file.WriteAt([]byte("damage"), expect.Must(file.Seek(0, io.SeekEnd))/2+1000))
}

type stageWatcher struct {
	worker.Runner
	reached func(stage string)
}

func (w stageWatcher) Report(progress worker.Progress) { w.reached(progress.Stage) }

// atStage has something happen as a job reports a stage.
func atStage(stage string, happen func(stop context.CancelCauseFunc)) worker.Middleware {
	return func(next worker.Handler) worker.Handler {
		return func(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
			ctx, stop := context.WithCancelCause(ctx)
			defer stop(nil)
			job.Runner = stageWatcher{job.Runner, func(reached string) {
				if reached == stage {
					happen(stop)
				}
			}}
			return next(ctx, job)
		}
	}
}

func TestAnEncodingThatIsCanceledOrLosesAServerIsUndone(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{racks: "aabb"})
	id := c.fillCopies("c", "001", 32, 250<<10, 0)
	for _, stage := range []string{"freezing", "encoding", "spreading the shards", "reading the files back"} {
		expect.Error(t, c.encode(id, atStage(stage, func(stop context.CancelCauseFunc) { stop(nil) })).Err, context.Canceled, "is as it was")
		c.wantUntouched(id)
	}
	before := c.now()
	expect.Error(t, c.encode(id, atStage("reading the files back", func(context.CancelCauseFunc) { c.processes[3].Kill() })).Err, nil, "are removed once that is back")
	c.wantUntouched(id)

	// It comes back with its shards, which the next attempt must not mix with its own.
	c.restart(before)
	c.readAll(c.sums)
	expect.Contains(t, c.encode(id).Result.Summary, "is now 14 shards")
	c.loseEachServer(id)
}

// deleteSome deletes files as a client would, through a server with shards, and returns them.
func (c *testCluster) deleteSome(id uint32, count int) (deleted []string) {
	holder := c.inventory().encoded[id].holders()[0]
	for i, file := range slices.Sorted(maps.Keys(c.sums)) {
		if i%2 == 0 && strings.HasPrefix(file, fmt.Sprint(id, ",")) && len(deleted) < count {
			c.request("DELETE", holder.address+"/"+file, nil)
			deleted = append(deleted, file)
			delete(c.sums, file)
		}
	}
	return deleted
}

func (c *testCluster) wantGone(files []string) {
	c.t.Helper()
	for _, file := range files {
		for _, address := range c.servers {
			expect.Error(c.t, get(c.t.Context(), address, "/"+file, &struct{}{}), nil, "404")
		}
	}
}

func TestFilesThatAreDeletedDuringAnEncodingStayDeleted(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{racks: "aabb"})
	var deleted []string
	for i, test := range []struct {
		stage  string
		cancel bool
	}{{"spreading the shards", false}, {"reading the files back", false}, {"reading the files back", true}} {
		id := c.fillCopies(fmt.Sprint("c", i), "001", 32, 250<<10, 0)
		ran := c.encode(id, atStage(test.stage, func(stop context.CancelCauseFunc) {
			if deleted = append(deleted, c.deleteSome(id, 14)...); test.cancel {
				stop(nil)
			}
		}))
		expect.Equal(t, ran.Err != nil, test.cancel)
		c.wantGone(deleted)
	}
	c.checkFiles()
	c.wantGone(deleted)
}

func TestAVolumeIsEncodedWhileClientsReadIt(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{})
	id := c.fill("c", 32, 250<<10, 0)
	ctx, stop := context.WithCancel(t.Context())
	var reading sync.WaitGroup
	for _, address := range c.servers {
		reading.Go(func() {
			for ctx.Err() == nil {
				for file := range c.sums {
					_ = get(ctx, address, "/"+file, &struct{}{})
				}
			}
		})
	}
	ran := c.encode(id)
	stop()
	reading.Wait()
	expect.NoError(t, ran.Err)
	c.checkFiles()
}

func TestShardsOfAnEarlierAttemptAreRemovedWhenTheirServerComesBack(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{racks: "aaaaa"})
	id := c.fill("c", 40, 250<<10, 4)
	expect.Error(t, c.encode(id, atStage("reading the files back", func(context.CancelCauseFunc) { c.processes[4].Kill() })).Err, nil, c.servers[4])
	c.shell(fmt.Sprint("volume.vacuum -garbageThreshold 0.01 -volumeId ", id))
	c.awaitMaster("the master knows the new size", func(known *topology) bool { return known.volumes[id][0].DeleteCount == 0 })
	expect.NoError(t, c.encode(id).Err)
	c.processes[4].Start()
	expect.Eventually(t, "they are found", func() bool {
		found, _ := workertest.Detect(t, encodeType.detect, c.setup())
		return strings.Contains(summaries(found), "has some shards twice")
	})
	expect.Contains(t, c.encode(id).Result.Summary, "now has")
	c.awaitShards(id)
	c.loseEachServer(id)
}

func TestShardsAreNotGivenUpForAReplicaThatHasBeenDamagedSince(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{})
	id := c.fill("c", 32, 250<<10, 0)
	c.abandon(id, "spreading the shards", 0)
	c.damage(c.now().volumes[id][0])
	expect.NoError(t, c.encode(id).Err)
	c.checkFiles()
}

func TestAVolumeThatACrashLeftFrozenIsThawedIfItIsNoLongerEncoded(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{})
	id := c.fill("c", 32, 250<<10, 0)
	c.abandon(id, "spreading the shards", 0)
	rpc := expect.Must(newRPCClient())
	defer rpc.close()
	expect.NoError(t, rpc.unmountShards(t.Context(), id, c.now().volumes[id][0].server))
	c.processes[3].Kill()
	c.awaitMaster("the server is missed", func(known *topology) bool { return len(known.servers) == 3 })
	expect.Contains(t, c.encode(id).Result.Summary, "there are 3")
	c.wantUntouched(id)
}

func TestAMoveWhoseTargetDiesLeavesItsSourceWritable(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{racks: "aa"})
	id := c.fill("a", 20, 100<<10, 0)
	c.fill("b", 1, 1, 0)
	setup := workertest.Setup{Descriptor: balanceType.descriptor, Context: c.setup().Context}
	setup.Middleware = append(setup.Middleware, atStage("copying", func(context.CancelCauseFunc) { c.processes[1].Kill() }))
	expect.Error(t, workertest.Run(t, balanceType.handle, move{Volume: id, Source: c.servers[0], Target: c.servers[1]}, setup).Err, nil, "VolumeCopy")
	c.awaitMaster("the server is missed", func(known *topology) bool { return len(known.servers) == 1 })
	c.wantUntouched(id)
}

func TestAVolumeIsKeptIfItsReplicasDifferOrItsSourceIsDamaged(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{})
	differing := c.fillCopies("a", "001", 32, 250<<10, 0)
	first, _, _ := strings.Cut(slices.Min(slices.Collect(maps.Keys(c.sums))), "_")
	for i, r := range c.now().volumes[differing] {
		c.request("PUT", fmt.Sprintf("%s/%s_%d?type=replicate", r.server.address, first, 35+i), []byte("missed by the other"))
	}
	expect.Error(t, c.encode(differing).Err, nil, "does not have the same files", "volume.check.disk")
	c.wantUntouched(differing)

	overwritten := c.fillCopies("o", "001", 32, 250<<10, 0)
	file := slices.Max(slices.Collect(maps.Keys(c.sums)))
	c.request("PUT", c.now().volumes[overwritten][1].server.address+"/"+file+"?type=replicate&ts=1", []byte("missed by the other"))
	expect.Error(t, c.encode(overwritten).Err, nil, "does not have the same files")

	damaged := c.fillCopies("b", "001", 32, 250<<10, 0)
	c.damage(c.now().volumes[damaged][0])
	expect.Error(t, c.encode(damaged).Err, nil, "cannot be read back", "is as it was")
	c.wantUntouched(damaged)
}

func TestAnEncodingIsTakenUpWhereverItWasCutShort(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{racks: "aabb"})
	var ids []uint32
	for i, cut := range []struct {
		stage   string
		deleted int
		found   string
	}{
		{"spreading the shards", 0, "half encoded"}, {"reading the files back", 0, "half encoded"}, {"reading the files back", 1, "half encoded"},
		{"spreading the shards", 2, "14 of the 14 shards on the server"},
	} {
		id := c.fillCopies(fmt.Sprint("c", i), "001", 32, 250<<10, 1)
		c.abandon(id, cut.stage, cut.deleted)
		expect.Contains(t, summaries(expect.Must(workertest.Detect(t, encodeType.detect, c.setup()))), cut.found)
		ran := c.encode(id)
		expect.NoError(t, ran.Err)
		now := c.inventory()
		expect.Equal(t, ran.Result.Changed && now.volumes[id] == nil && now.crowding(now.encoded[id]) == nil, true)
		ids = append(ids, id)
	}
	c.loseEachServer(ids...)
}

func TestShardsThatSeaweedFSHasCrowdedAreSpreadOrFailTheJob(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{racks: "aaab"})
	id := c.fill("c", 32, 250<<10, 0)
	c.shell(fmt.Sprint("ec.encode -volumeId ", id))
	c.awaitShards(id)
	deleted := c.deleteSome(id, 16)
	expect.Contains(t, c.encode(id).Result.Summary, "now has")
	c.wantGone(deleted)
	// A server remembers for some seconds where shards were.
	c.checkFiles()
	c.loseEachServer(id)
	c.wantGone(deleted)

	few := startCluster(t, layout{racks: "aaa"})
	id = few.fill("c", 32, 250<<10, 0)
	few.shell(fmt.Sprint("ec.encode -force -volumeId ", id))
	few.awaitShards(id)
	expect.Error(t, few.encode(id).Err, nil, "would be lost with it", "there are 3")
}

func TestAVolumeOnAFullServerIsNotFrozen(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{slots: 2})
	id := c.fill("c", 32, 250<<10, 0)
	expect.Contains(t, c.encode(id).Result.Summary, "takes 2 free slots")
	var log strings.Builder
	setup := c.setup()
	setup.RunLog = &log
	expect.Equal(t, len(expect.Must(workertest.Detect(t, encodeType.detect, setup))), 0)
	expect.Contains(t, log.String(), "takes 2 free slots")
	c.wantUntouched(id)
}

func TestAReadOnlyVolumeIsVacuumedOrPassedOver(t *testing.T) {
	t.Parallel()
	c := startCluster(t, layout{racks: "a"})
	id := c.fill("c", 20, 10<<10, 12)
	c.shell(fmt.Sprintf("volume.mark -readonly -node %s -volumeId %d", c.servers[0], id))
	ran := workertest.Run(t, vacuumType.handle, target{id}, workertest.Setup{Descriptor: vacuumType.descriptor, Context: c.setup().Context})
	expect.NoError(t, ran.Err)
	expect.Equal(t, ran.Result.Changed, c.now().version.vacuumsReadOnly())
	c.checkFiles()
}

func TestAMoveKeepsItsSourceIfTheCopyIsBad(t *testing.T) {
	r := newRig(t, layout{racks: "aa"})
	id := r.fill("a", 20, 100<<10, 0)
	r.fill("b", 1, 1, 0)
	r.resume("volume_balance", map[string]any{"retry_limit": 0})
	job := r.awaitMove("catching up")
	now := r.now()
	copied, _ := now.volumes[id].on(now.server(r.servers[1]))
	r.damage(copied)
	expect.Contains(t, r.wait(job).Error, "cannot be read back")
	r.wantUntouched(id)
	expect.Equal(t, r.now().volumes[id][0].server.address, r.servers[0])
	r.checkFiles()
}

// securedHome returns a home with a security.toml, whose one certificate names no host and is its own authority.
func securedHome(t *testing.T) string {
	home, key := t.TempDir(), expect.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	write := func(name string, contents []byte) string {
		path := filepath.Join(home, ".seaweedfs", name)
		expect.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		expect.NoError(t, os.WriteFile(path, contents, 0o600))
		return path
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = "role"
	certFile := write("cert", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: expect.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))}))
	keyFile := write("key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: expect.Must(x509.MarshalPKCS8PrivateKey(key))}))
	text := fmt.Appendf(nil, "[grpc]\nca = %q\n", certFile)
	for _, role := range []string{"master", "volume", "client"} {
		text = fmt.Appendf(text, "[grpc.%s]\ncert = %q\nkey = %q\n", role, certFile, keyFile)
	}
	write("security.toml", text)
	return home
}

func TestGRPCTLSNeedsTheSecurityFileAndTheErrorSaysSo(t *testing.T) {
	home := securedHome(t)
	c := startCluster(t, layout{env: []string{"HOME=" + home}})
	id := c.fill("c", 32, 250<<10, 0)
	c.fill("d", 1, 1, 0)
	moving := func() error {
		setup := workertest.Setup{Descriptor: balanceType.descriptor, Context: c.setup().Context}
		return workertest.Run(t, balanceType.handle, move{Volume: id, Source: c.servers[0], Target: c.servers[1]}, setup).Err
	}

	t.Setenv("HOME", t.TempDir())
	expect.Error(t, c.encode(id).Err, nil, "did not reach the leader", "security.toml")
	expect.Error(t, moving(), nil, "no gRPC answer", "security.toml")
	t.Setenv("HOME", securedHome(t))
	expect.Error(t, moving(), nil, "unknown authority")

	t.Setenv("HOME", home)
	expect.Contains(t, c.encode(id).Result.Summary, "is now 14 shards")
	c.checkFiles()
}
