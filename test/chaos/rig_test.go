//go:build chaos && unix

package chaos

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// A rig is a whole Muster. With one replica it is a NATS server and two admins
// beside it, and with three it is three admins that each embed a node.
type rig struct {
	t        testing.TB
	dir      string
	replicas int
	// servers are the nodes' own addresses, which no fault touches.
	servers                []string
	nodes, admins, workers []*testproc.Process
	// probes are the admins' HTTP addresses. dataDirs and peers are those of embedded nodes: a peer's name ends in its port.
	probes, dataDirs, peers []string
	links                   []*testproc.Link
}

func newRig(t testing.TB, binary string, replicas int, adminFlags ...string) *rig {
	r := &rig{t: t, dir: t.TempDir(), replicas: replicas}
	admin := func(flags ...string) {
		name := fmt.Sprint("--name=a", len(r.admins))
		r.probes = append(r.probes, testproc.FreeAddress())
		serve := []string{binary, "admin", "serve", "--http-listen", r.probes[len(r.admins)], name, fmt.Sprint("--storage-limit=", storageLimit)}
		r.admins = append(r.admins, testproc.Start(t, nil, slices.Concat(serve, adminFlags, flags)...))
	}
	var listens, routes []string
	for i := range replicas {
		r.servers, listens = append(r.servers, testproc.FreeAddress()), append(listens, testproc.FreeAddress())
		if replicas > 1 {
			routes = append(routes, r.addLink(listens[i]).Servers())
		}
	}
	if replicas == 1 {
		r.nodes = append(r.nodes, testproc.Start(t, nil, os.Args[0], "nats", r.servers[0], r.dir))
		admin("--nats-url", r.addLink(r.servers...).Servers())
		admin("--nats-url", r.addLink(r.servers...).Servers())
		return r
	}
	for i := range replicas {
		r.dataDirs = append(r.dataDirs, mountDisk(t, filepath.Join(r.dir, fmt.Sprint(i)), diskSize))
		r.peers = append(r.peers, "-"+strings.TrimPrefix(routes[i], "127.0.0.1:"))
		admin("--data-dir", r.dataDirs[i], "--nats-listen", r.servers[i],
			"--cluster-listen", listens[i], "--cluster-advertise", routes[i], "--routes", strings.Join(routes, ","))
	}
	r.nodes = r.admins
	t.Cleanup(r.keepStacks)
	return r
}

// keepStacks saves all that the admins have printed, and where they stand, for go test -artifacts.
func (r *rig) keepStacks() {
	for i := 0; i < len(r.admins) && r.t.Failed(); i++ {
		r.admins[i].Signal(syscall.SIGCONT)
		r.admins[i].Signal(syscall.SIGQUIT)
		_ = r.admins[i].Wait()
		expect.NoError(r.t, os.WriteFile(filepath.Join(r.t.ArtifactDir(), fmt.Sprint("a", i)), []byte(r.admins[i].Output()), 0o600))
	}
}

func (r *rig) addLink(targets ...string) *testproc.Link {
	r.links = append(r.links, testproc.NewLink(r.t, targets...))
	return r.links[len(r.links)-1]
}

func (r *rig) diary() string { return filepath.Join(r.dir, "handlers") }

func (r *rig) addWorker() {
	id := fmt.Sprint("w", len(r.workers))
	r.workers = append(r.workers, testproc.Start(r.t, nil, os.Args[0], "worker", r.addLink(r.servers...).Servers(), id, r.diary()))
}

func (r *rig) direct() string { return strings.Join(r.servers, ",") }

func (r *rig) connect(servers string, patience time.Duration) *client.Client {
	c := expect.Must(client.Connect(client.Config{
		Server: servers, Patience: patience, NATS: []nats.Option{nats.IgnoreDiscoveredServers(), nats.RetryOnFailedConnect(true)},
	}))
	r.t.Cleanup(c.Close)
	return c
}
