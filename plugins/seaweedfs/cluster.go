package seaweedfs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	masterKey   = "seaweedfs_master"
	readTimeout = 30 * time.Second
	// settleTimeout is many heartbeats, by one of which the master lags.
	settleTimeout = 30 * time.Second
	settlePause   = 250 * time.Millisecond
)

var errNotFound = errors.New("not found")

// A cluster is read over HTTP.
type cluster struct{ masters []string }

// hostPort also keeps anything but an address out of a line for the shell.
var hostPort = regexp.MustCompile(`^(\w[\w.-]*|\[[\da-fA-F:.]+\]):\d+$`)

func clusterOf(shared map[string]string) (*cluster, error) {
	if shared[masterKey] == "" {
		return nil, fmt.Errorf("the queue names no master: set one with `muster queue set context.%s=HOST:PORT`", masterKey)
	}
	c := &cluster{}
	for master := range strings.SplitSeq(shared[masterKey], ",") {
		master = strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(master), "http://"), "/")
		if !hostPort.MatchString(master) {
			return nil, fmt.Errorf("context.%s has %q, which is not HOST:PORT", masterKey, master)
		}
		c.masters = append(c.masters, master)
	}
	return c, nil
}

func get[Reply any](ctx context.Context, address, path string, into *Reply) error {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+path, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		err = json.NewDecoder(response.Body).Decode(into)
	case http.StatusNotFound:
		err = errNotFound
	default:
		err = errors.New(response.Status)
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", request.URL, err)
	}
	return nil
}

// askMaster takes the first answer, since any master passes a request on to the leader.
func askMaster[Reply any](ctx context.Context, c *cluster, path string, into *Reply) (err error) {
	for _, master := range c.masters {
		failure := get(ctx, master, path, into)
		if failure == nil {
			return nil
		}
		err = errors.Join(err, failure)
	}
	return err
}

// topology is what the master knows. A replica's Size is that of its file.
func (c *cluster) topology(ctx context.Context) (*topology, error) {
	var layout struct {
		Version  version
		Topology struct {
			DataCenters []struct {
				ID    string
				Racks []struct {
					ID        string
					DataNodes []struct {
						URL           string
						Max, EcShards int
					}
				}
			}
		}
	}
	var contents struct {
		Volumes struct {
			DataCenters map[string]map[string]map[string][]replica
		}
	}
	if err := askMaster(ctx, c, "/dir/status", &layout); err != nil {
		return nil, err
	}
	if err := askMaster(ctx, c, "/vol/status", &contents); err != nil {
		return nil, err
	}
	var servers []*server
	for _, center := range layout.Topology.DataCenters {
		for _, rack := range center.Racks {
			for _, node := range rack.DataNodes {
				replicas, listed := contents.Volumes.DataCenters[center.ID][rack.ID][node.URL]
				if !listed || !hostPort.MatchString(node.URL) {
					return nil, fmt.Errorf("the master lists no volumes under the address %q: the server has just left, or has an id that is not its address", node.URL)
				}
				servers = append(servers, &server{address: node.URL, dataCenter: center.ID, rack: rack.ID, slots: node.Max, shards: node.EcShards, replicas: replicas})
			}
		}
	}
	if len(servers) == 0 {
		return nil, errors.New("the master knows no volume server")
	}
	t := newTopology(servers)
	t.version = layout.Version
	return t, nil
}

type serverStatus struct {
	Version      version
	DiskStatuses []disk
	Volumes      []replica
}

// survey is the topology with what each server says of itself, which does not lag.
// There, a replica's Size is that of its contents.
func (c *cluster) survey(ctx context.Context) (*topology, error) {
	t, err := c.topology(ctx)
	if err != nil {
		return nil, err
	}
	var asking errgroup.Group
	asking.SetLimit(16)
	for _, s := range t.servers {
		asking.Go(func() error {
			var status serverStatus
			err := get(ctx, s.address, "/status", &status)
			s.disks, s.replicas, s.version = status.DiskStatuses, status.Volumes, status.Version
			return err
		})
	}
	if err := asking.Wait(); err != nil {
		return nil, err
	}
	return newTopology(t.servers), nil
}

// replicasOn asks some servers for their copies of a volume.
func replicasOn(ctx context.Context, id uint32, servers ...*server) (found volume, err error) {
	for _, s := range servers {
		var status serverStatus
		if err := get(ctx, s.address, "/status", &status); err != nil {
			return nil, err
		}
		for _, r := range status.Volumes {
			if r.server = s; r.ID == id {
				found = append(found, r)
			}
		}
	}
	return found, nil
}

type location struct{ URL string }

// locations has one for each of a volume's replicas, or once it is encoded for each shard.
func (c *cluster) locations(ctx context.Context, id uint32) ([]location, error) {
	var reply struct{ Locations []location }
	err := askMaster(ctx, c, fmt.Sprint("/dir/lookup?volumeId=", id), &reply)
	if errors.Is(err, errNotFound) {
		return nil, nil
	}
	return reply.Locations, err
}

// await returns nil once check does, and else its last error.
func await(ctx context.Context, check func() error) error {
	for deadline := time.Now().Add(settleTimeout); ; {
		err := check()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		if err := pause(ctx, settlePause); err != nil {
			return err
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
