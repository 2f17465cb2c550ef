//go:build programs

package seaweedfs

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// A layout describes a test cluster. The zero value is a master and four volume servers in one rack.
type layout struct {
	// racks has a letter for each server, such as "aabb".
	racks              string
	masters, slots     int
	disks              int
	defaultReplication string
	env                []string
}

// A testCluster runs on loopback, with volumes of 8 MiB. A follower, if there is one, is its first master.
type testCluster struct {
	*cluster
	t             *testing.T
	servers, dirs []string
	processes     []*testproc.Process
	random        *rand.ChaCha8
	// sums has the checksum of each file that should be there.
	sums map[string][sha256.Size]byte
}

// weedAddress also finds the port for gRPC free, which is 10000 above.
func weedAddress(t *testing.T) (address, port string) {
	for {
		number := 10_000 + rand.IntN(10_000)
		if !slices.ContainsFunc([]int{number, number + 10_000}, func(port int) bool {
			listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", fmt.Sprint("127.0.0.1:", port))
			return err != nil || listener.Close() != nil
		}) {
			return fmt.Sprint("127.0.0.1:", number), fmt.Sprint("-port=", number)
		}
	}
}

func startCluster(t *testing.T, l layout) *testCluster {
	weed, err := exec.LookPath("weed")
	expect.NoError(t, err)
	c := &testCluster{cluster: &cluster{}, t: t, random: rand.NewChaCha8([32]byte{}), sums: map[string][sha256.Size]byte{}}
	var ports []string
	for range max(l.masters, 1) {
		master, port := weedAddress(t)
		c.masters, ports = append(c.masters, master), append(ports, port)
	}
	masters, peers := strings.Join(c.masters, ","), "none"
	if l.masters > 1 {
		peers = masters
	}
	for _, port := range ports {
		testproc.Start(t, l.env, weed, "master", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", port, "-mdir="+t.TempDir(), "-peers="+peers, "-telemetry=false",
			"-volumeSizeLimitMB=8", "-garbageThreshold=1", "-defaultReplication="+cmp.Or(l.defaultReplication, "000"))
	}
	help, _ := exec.CommandContext(t.Context(), weed, "volume", "-h").CombinedOutput() // Help exits with an error.
	for _, rack := range cmp.Or(l.racks, "aaaa") {
		address, port := weedAddress(t)
		var dirs []string
		for range max(l.disks, 1) {
			dirs = append(dirs, t.TempDir())
		}
		args := []string{
			weed, "volume", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", port, "-dir=" + strings.Join(dirs, ","), fmt.Sprint("-max=", cmp.Or(l.slots, 20)),
			"-rack=" + string(rack), "-master=" + masters, "-preStopSeconds=0", "-minFreeSpace=0",
		}
		// Without it, later versions do not copy from a server on loopback.
		if trust := "-volume.allowUntrustedRemoteEndpoints"; bytes.Contains(help, []byte(trust)) {
			args = append(args, trust)
		}
		c.processes = append(c.processes, testproc.Start(t, l.env, args...))
		c.servers, c.dirs = append(c.servers, address), append(c.dirs, dirs[0])
	}
	c.awaitMaster("all servers have joined", func(known *topology) bool { return len(known.servers) == len(c.servers) })
	if leader := c.leader(); c.masters[0] == leader {
		c.masters = append(c.masters[1:], leader)
	}
	return c
}

func (c *testCluster) leader() string {
	for _, master := range c.masters {
		var status struct{ IsLeader bool }
		if get(c.t.Context(), master, "/cluster/status", &status) == nil && status.IsLeader {
			return master
		}
	}
	c.t.Fatal("no master leads")
	return ""
}

func (c *testCluster) awaitMaster(what string, met func(*topology) bool) {
	c.t.Helper()
	expect.Eventually(c.t, what, func() bool {
		known, err := c.topology(c.t.Context())
		return err == nil && met(known)
	})
}

func (c *testCluster) request(method, url string, body []byte) []byte {
	c.t.Helper()
	response, err := http.DefaultClient.Do(expect.Must(http.NewRequestWithContext(c.t.Context(), method, "http://"+url, bytes.NewReader(body))))
	expect.NoError(c.t, err)
	defer response.Body.Close()
	reply := expect.Must(io.ReadAll(response.Body))
	if response.StatusCode >= http.StatusBadRequest {
		c.t.Fatalf("%s %s: %s: %s", method, url, response.Status, reply)
	}
	return reply
}

// fill makes a volume on the first server, and deletes some of its files again.
func (c *testCluster) fill(collection string, files, size, deleted int) (id uint32) {
	return c.fillCopies(collection, "000", files, size, deleted)
}

func (c *testCluster) fillCopies(collection, replication string, files, size, deleted int) (id uint32) {
	kind := fmt.Sprintf("collection=%s&replication=%s", collection, replication)
	var assigned struct{ FID, URL string }
	expect.Eventually(c.t, "the master has warmed up", func() bool {
		return askMaster(c.t.Context(), c.cluster, fmt.Sprintf("/vol/grow?count=1&%s&dataNode=%s", kind, c.servers[0]), &struct{}{}) == nil
	})
	expect.Eventually(c.t, "the volume takes files", func() bool {
		return askMaster(c.t.Context(), c.cluster, fmt.Sprintf("/dir/assign?%s&count=%d", kind, files+9), &assigned) == nil
	})
	for i := range files {
		file, contents := fmt.Sprintf("%s_%d", assigned.FID, i+1), make([]byte, size)
		expect.Must(c.random.Read(contents))
		if c.request("PUT", assigned.URL+"/"+file, contents); i < deleted {
			c.request("DELETE", assigned.URL+"/"+file, nil)
		} else {
			c.sums[file] = sha256.Sum256(contents)
		}
	}
	expect.Must(fmt.Sscanf(assigned.FID, "%d,", &id))
	c.awaitMaster("the master knows the files", func(known *topology) bool {
		v := known.volumes[id]
		return v != nil && v.whole() && !slices.ContainsFunc(v, func(r replica) bool { return r.FileCount != int64(files) || r.DeleteCount != int64(deleted) })
	})
	return id
}

// checkFiles restarts the servers first, since one can serve from a file that it has removed.
func (c *testCluster) checkFiles() {
	c.restart(c.now())
	c.readAll(c.sums)
}

func (c *testCluster) restart(before *topology) {
	for _, p := range c.processes {
		p.Kill()
	}
	expect.Eventually(c.t, "all servers are missed", func() bool {
		_, err := c.topology(c.t.Context())
		return err != nil && strings.Contains(err.Error(), "knows no volume server")
	})
	for _, p := range c.processes {
		p.Start()
	}
	c.awaitMaster("all is back", func(known *topology) bool {
		_, err := c.survey(c.t.Context())
		return err == nil && slices.EqualFunc(known.servers, before.servers, func(a, b *server) bool { return len(a.replicas) == len(b.replicas) && a.shards >= b.shards })
	})
}

// readAll asks each server that the leader names, so that a bad replica or a broken index cannot hide.
func (c *testCluster) readAll(sums map[string][sha256.Size]byte) {
	c.t.Helper()
	leader := c.leader()
	for file, sum := range sums {
		var found struct{ Locations []struct{ URL string } }
		id, _, _ := strings.Cut(file, ",")
		expect.NoError(c.t, get(c.t.Context(), leader, "/dir/lookup?volumeId="+id, &found))
		asked := map[string]bool{}
		for _, at := range found.Locations {
			if !asked[at.URL] {
				asked[at.URL] = true
				expect.Equal(c.t, sha256.Sum256(c.request("GET", at.URL+"/"+file, nil)), sum)
			}
		}
		expect.Equal(c.t, len(asked) > 0, true)
	}
}

// loseEachServer kills them in turn, and reads the files of some volumes each time.
func (c *testCluster) loseEachServer(volumes ...uint32) {
	c.t.Helper()
	sums := maps.Clone(c.sums)
	maps.DeleteFunc(sums, func(file string, _ [sha256.Size]byte) bool {
		return !slices.ContainsFunc(volumes, func(id uint32) bool { return strings.HasPrefix(file, fmt.Sprint(id, ",")) })
	})
	expect.Equal(c.t, len(sums) > 0, true)
	before := c.now()
	for i, p := range c.processes {
		p.Kill()
		c.awaitMaster("the server is missed", func(known *topology) bool { return known.server(c.servers[i]) == nil })
		c.readAll(sums)
		// The others would go on without the shards of this one for some minutes.
		p.Start()
		c.restart(before)
	}
}

func (c *testCluster) inventory() *topology {
	sh := expect.Must(c.openShell(c.t.Context()))
	defer sh.close()
	return expect.Must(c.cluster.inventory(c.t.Context(), sh))
}

// shell runs lines under the lock.
func (c *testCluster) shell(lines ...string) {
	c.t.Helper()
	sh := expect.Must(c.openShell(c.t.Context()))
	defer sh.close()
	sh.locked = true
	for _, line := range append([]string{"lock"}, lines...) {
		expect.NoError(c.t, sh.run(c.t.Context(), line, func(string) {}))
	}
}

func (c *testCluster) now() *topology { return expect.Must(c.survey(c.t.Context())) }
