package seaweedfs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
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
	if response.StatusCode == http.StatusOK {
		err = json.NewDecoder(response.Body).Decode(into)
	} else {
		err = errors.New(response.Status)
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", request.URL, err)
	}
	return nil
}

// askMaster takes the first answer, so it is only for routes that a follower passes on to the leader.
// /dir/lookup is not one of them.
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
	return c.askServers(ctx, func(_, own []replica) []replica { return own })
}

// inventory is all that is known of the cluster, shards too. The servers say which
// replicas there are and whether they are read-only, and the master how large and old they are.
func (c *cluster) inventory(ctx context.Context, sh *shell) (*topology, error) {
	t, err := c.askServers(ctx, func(masters, own []replica) []replica {
		for i, r := range own {
			// One that the master has yet to hear of is new.
			own[i].ModifiedAtSecond = time.Now().Unix()
			if at, found := slices.BinarySearchFunc(masters, r, byID); found {
				own[i].Size, own[i].ModifiedAtSecond = masters[at].Size, masters[at].ModifiedAtSecond
			}
		}
		return own
	})
	if err != nil {
		return nil, err
	}
	return t, t.list(ctx, sh)
}

// askServers has merge make one list of a server's replicas from the master's and its own.
func (c *cluster) askServers(ctx context.Context, merge func(masters, own []replica) []replica) (*topology, error) {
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
			s.disks, s.replicas, s.version = status.DiskStatuses, merge(s.replicas, status.Volumes), status.Version
			return err
		})
	}
	if err := asking.Wait(); err != nil {
		return nil, err
	}
	asked := newTopology(t.servers)
	asked.version = t.version
	return asked, nil
}

// replicasOn asks some servers for their copies of a volume, and notes their disks and versions.
func replicasOn(ctx context.Context, id uint32, servers ...*server) (found volume, err error) {
	for _, s := range servers {
		var status serverStatus
		if err := get(ctx, s.address, "/status", &status); err != nil {
			return nil, err
		}
		s.disks, s.version = status.DiskStatuses, status.Version
		for _, r := range status.Volumes {
			if r.server = s; r.ID == id {
				found = append(found, r)
			}
		}
	}
	return found, nil
}

// await returns nil once check does, and else its last error. The time counts from the first failure.
func await(ctx context.Context, check func() error) error {
	for deadline := (time.Time{}); ; {
		err := check()
		if deadline.IsZero() {
			deadline = time.Now().Add(settleTimeout)
		}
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
