//go:build chaos && unix

package chaos

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wake"
)

// storageFaults are for nodes that are embedded, and have others to heal from.
func storageFaults() []fault {
	kinds := []fault{{name: "fill a disk", alone: true, storage: true, do: fillDisks}}
	for _, h := range harms {
		kinds = append(kinds, fault{name: h.name, alone: true, storage: true, do: func(r *run, pick int) func() { return r.damage(h, pick) }})
	}
	return kinds
}

var slowLink = fault{name: "slow a link", storage: true, do: func(r *run, pick int) func() {
	l, rate := of(r.links, pick), of([]int64{20_000, 187_500, 1_250_000}, pick/7)
	l.Outbound.Rate.Store(rate)
	l.Inbound.Rate.Store(rate)
	time.Sleep(2 * time.Second)
	return func() {
		l.Outbound.Rate.Store(0)
		l.Inbound.Rate.Store(0)
	}
}}

// payloadStream exists only once the queue has had a backlog of large payloads.
const payloadStream = "MUSTER_PAYLOADS_default"

var loadStreams = slices.Insert(slices.Clone(streamNames), 2, payloadStream)

// awaitStoredPayloads keeps up a backlog until the queue has written to its payload stream. The load's
// own backlog is not enough: NATS makes no stream while a node is down, and the jobs may be done by the time that it is back.
func (r *run) awaitStoredPayloads() {
	ctx := r.t.Context()
	for n, deadline := 0, time.Now().Add(patience); ; n++ {
		stream, err := r.checker.streams.Stream(ctx, payloadStream)
		if err == nil && stream.CachedInfo().State.LastSeq > 0 {
			return
		}
		if time.Now().After(deadline) {
			r.t.Fatalf("the queue stored no payload in %s: %v", payloadStream, err)
		}
		r.load.submitJobs(ctx, largeBacklog(fmt.Sprint("backlog-", n, "-")))
		wake.After(ctx, 250*time.Millisecond)
	}
}

// damage goes through every stream and Raft log in turn, and takes the leader every other time.
func (r *run) damage(h harm, pick int) func() {
	r.awaitHealed()
	turn := r.damages
	r.damages++
	stream, inLog, node := of(append(slices.Concat(loadStreams, loadStreams), ""), turn), turn%(2*len(loadStreams)+1) >= len(loadStreams), pick%len(r.nodes)
	if turn%2 == 0 && stream != "" {
		node = r.leaderOf(stream)
	}
	stop := of([]syscall.Signal{syscall.SIGKILL, syscall.SIGTERM}, pick/3)
	r.nodes[node].Signal(stop)
	_ = r.nodes[node].Wait()
	folder := streamFolder(r.dataDirs[node], stream)
	if inLog {
		folder = raftFolder(r.dataDirs[node], stream)
	}
	r.t.Logf("a%d (%s), %s: %s", node, stop, stream, h.apply(folder, rand.New(rand.NewPCG(*seed, uint64(turn)))))
	return func() {
		r.nodes[node].Start()
		r.awaitHealed()
		// The disk is small.
		expect.NoError(r.t, os.RemoveAll(filepath.Join(r.dataDirs[node], "damaged")))
	}
}

func (r *run) leaderOf(name string) (node int) {
	expect.Eventually(r.t, name+" has a leader", func() bool {
		stream, err := r.checker.streams.Stream(r.t.Context(), name)
		if node = -1; err == nil {
			node = slices.IndexFunc(r.peers, func(port string) bool { return strings.HasSuffix(stream.CachedInfo().Cluster.Leader, port) })
		}
		return node >= 0
	})
	return node
}

func probe(address, path string) int {
	response, err := (&http.Client{Timeout: time.Second}).Get("http://" + address + path) //nolint:noctx // It has a timeout.
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}

// awaitHealed waits as an operator would, before the next node is touched.
func (r *run) awaitHealed() {
	var state string
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if at := slices.IndexFunc(r.probes, func(address string) bool { return probe(address, "/readyz") != http.StatusOK }); at >= 0 {
			state = fmt.Sprintf("a%d is not ready", at)
			continue
		}
		status, err := r.operator.Status(r.t.Context())
		if state = fmt.Sprint(err, status.Warnings); err == nil && !strings.Contains(state, "down or behind") && !strings.Contains(state, " will ") && !strings.Contains(state, "is damaged") {
			return
		}
	}
	r.t.Fatal("the cluster did not heal: ", state)
}

// fillDisk keeps a disk full, whatever is freed on it, until empty is called.
func fillDisk(folder string) (empty func()) {
	path := filepath.Join(folder, "ballast")
	file := expect.Must(os.Create(path))
	top := func() {
		for _, size := range []int{4 << 20, 4 << 10} {
			for chunk, err := make([]byte, size), error(nil); err == nil; {
				_, err = file.Write(chunk)
			}
		}
	}
	top()
	ctx, stop := context.WithCancel(context.Background())
	var topping sync.WaitGroup
	topping.Go(func() {
		for wake.After(ctx, 20*time.Millisecond) {
			top()
		}
	})
	return func() {
		stop()
		topping.Wait()
		expect.Must(0, file.Close())
		expect.Must(0, os.Remove(path))
	}
}

// fillDisks fills one, two or all three.
func fillDisks(r *run, pick int) func() {
	r.awaitHealed()
	var empties []func()
	for i := range of([]int{1, 1, 2, 3}, pick/3) {
		empties = append(empties, fillDisk(of(r.dataDirs, pick+i)))
	}
	time.Sleep(3 * time.Second)
	return func() {
		for _, empty := range empties {
			empty()
		}
		r.awaitHealed()
	}
}

// checkReplicas counts what each node has of the streams, which it can do only by making consumers until one lands there.
func (r *run) checkReplicas() {
	for _, name := range loadStreams[:5] {
		var counts map[string]uint64
		for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(time.Second) {
			if counts = r.countReplicas(name); len(counts) == r.replicas && len(slices.Compact(slices.Sorted(maps.Values(counts)))) == 1 {
				counts = nil
				break
			}
		}
		if counts != nil {
			r.checker.violate("the replicas of %s differ: %v", name, counts)
		}
	}
}

func (r *run) countReplicas(name string) map[string]uint64 {
	counts := map[string]uint64{}
	for tries := 0; len(counts) < r.replicas && tries < 50; tries++ {
		consumer, err := r.checker.streams.CreateConsumer(r.t.Context(), name, jetstream.ConsumerConfig{Replicas: 1, MemoryStorage: true, InactiveThreshold: time.Second})
		if err == nil {
			counts[consumer.CachedInfo().Cluster.Leader] = consumer.CachedInfo().NumPending
		}
	}
	return counts
}
