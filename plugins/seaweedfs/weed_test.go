//go:build programs

package seaweedfs

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// A testCluster is a master and four volume servers on loopback, with volumes of 8 MiB.
type testCluster struct {
	*cluster
	t         *testing.T
	servers   []string
	processes []*testproc.Process
	random    *rand.ChaCha8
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

func startCluster(t *testing.T) *testCluster {
	weed, err := exec.LookPath("weed")
	expect.NoError(t, err)
	master, port := weedAddress(t)
	c := &testCluster{cluster: &cluster{[]string{master}}, t: t, random: rand.NewChaCha8([32]byte{}), sums: map[string][sha256.Size]byte{}}
	testproc.Start(t, nil, weed, "master", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", port, "-mdir="+t.TempDir(), "-peers=none", "-telemetry=false", "-volumeSizeLimitMB=8", "-garbageThreshold=1")
	help, _ := exec.CommandContext(t.Context(), weed, "volume", "-h").CombinedOutput() // Help exits with an error.
	for range 4 {
		address, port := weedAddress(t)
		args := []string{weed, "volume", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", port, "-dir=" + t.TempDir(), "-max=20", "-master=" + master, "-preStopSeconds=0", "-minFreeSpace=0"}
		// Without it, later versions do not copy from a server on loopback.
		if trust := "-volume.allowUntrustedRemoteEndpoints"; bytes.Contains(help, []byte(trust)) {
			args = append(args, trust)
		}
		c.processes = append(c.processes, testproc.Start(t, nil, args...))
		c.servers = append(c.servers, address)
	}
	c.awaitMaster("all servers have joined", func(known *topology) bool { return len(known.servers) == 4 })
	return c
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
	c.request("GET", fmt.Sprintf("%s/vol/grow?count=1&collection=%s&dataNode=%s", c.masters[0], collection, c.servers[0]), nil)
	var assigned struct{ FID, URL string }
	expect.Eventually(c.t, "the master has warmed up", func() bool {
		return askMaster(c.t.Context(), c.cluster, fmt.Sprintf("/dir/assign?collection=%s&count=%d", collection, files+1), &assigned) == nil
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
		return len(known.volumes[id]) == 1 && known.volumes[id][0].FileCount == int64(files) && known.volumes[id][0].DeleteCount == int64(deleted)
	})
	return id
}

// checkFiles restarts the servers first, since one can serve from a file that it has removed.
func (c *testCluster) checkFiles() {
	before := c.now()
	for _, p := range c.processes {
		p.Signal(os.Interrupt)
		_ = p.Wait()
		p.Start()
	}
	c.awaitMaster("all is back", func(known *topology) bool {
		_, err := c.survey(c.t.Context())
		return err == nil && slices.EqualFunc(known.servers, before.servers, func(a, b *server) bool { return len(a.replicas) == len(b.replicas) && a.shards >= b.shards })
	})
	for file, sum := range c.sums {
		var found struct{ Locations []struct{ URL string } }
		id, _, _ := strings.Cut(file, ",")
		expect.NoError(c.t, askMaster(c.t.Context(), c.cluster, "/dir/lookup?volumeId="+id, &found))
		expect.Equal(c.t, sha256.Sum256(c.request("GET", found.Locations[0].URL+"/"+file, nil)), sum)
	}
}

func (c *testCluster) now() *topology { return expect.Must(c.survey(c.t.Context())) }
