package embedded

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

const (
	// routePing is how soon a route to a node that hangs is given up, and with it the requests sent there.
	routePing = 2 * time.Second
	// resignWithin bounds the wait for successors, of which there may be none.
	resignWithin = 700 * time.Millisecond
)

// A Cluster is how a server meets the others. Each address is HOST:PORT.
type Cluster struct {
	Listen, Advertise string
	Routes            []string
	// Secret, if set, is what each must show the others.
	Secret string
}

func (c *Cluster) secret() string {
	if c == nil {
		return ""
	}
	return c.Secret
}

// peerName is what Raft knows a node by. It follows from the node's address, so
// that one with a new disk takes its old place and is sent the data again.
func (c *Cluster) peerName() string {
	if c == nil {
		return ""
	}
	host, port, _ := net.SplitHostPort(cmp.Or(c.Advertise, c.Listen)) // The config has been checked.
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host, _ = os.Hostname()
	}
	return "muster-" + strings.NewReplacer(".", "-", ":", "-").Replace(host) + "-" + port
}

func (c *Cluster) configure(options *server.Options, peer string, secure *tls.Config) (err error) {
	options.ServerName = peer
	options.Cluster = server.ClusterOpts{
		Name: "muster", Advertise: c.Advertise, PingInterval: routePing, TLSConfig: secure, TLSTimeout: handshakeSeconds, AuthTimeout: handshakeSeconds,
	}
	var user *url.Userinfo
	if c.Secret != "" {
		// A hash has no character that a URL or NATS would take for something else.
		options.Cluster.Username, options.Cluster.Password = "muster", fmt.Sprintf("%x", sha256.Sum256([]byte(c.Secret)))
		user = url.UserPassword(options.Cluster.Username, options.Cluster.Password)
	}
	for _, route := range c.Routes {
		options.Routes = append(options.Routes, &url.URL{Scheme: "nats-route", Host: route, User: user})
	}
	options.Cluster.Host, options.Cluster.Port, err = checkAddress("--cluster-listen", c.Listen)
	return err
}

// resign hands over every Raft group that this node leads. A plain shutdown does
// not stay to vote, and so can leave a group to an election of several seconds.
func (s *Server) resign() {
	go s.running().LameDuckShutdown()
	for deadline := time.Now().Add(resignWithin); !s.succeeded() && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
}

// succeeded reports whether another node leads each of this one's groups.
func (s *Server) succeeded() bool {
	return s.everyGroup(func(group server.RaftzGroup) bool {
		return group.Observer && group.Leader != "" && group.Leader != group.ID
	})
}

// Current reports whether the node has caught up with its cluster, so that another may be stopped.
func (s *Server) Current() bool {
	return !s.running().JetStreamIsClustered() || s.running().JetStreamIsCurrent() &&
		s.everyGroup(func(group server.RaftzGroup) bool { return group.Leader != "" && !group.CatchingUp })
}

func (s *Server) everyGroup(holds func(server.RaftzGroup) bool) bool {
	for _, account := range []string{server.DEFAULT_SYSTEM_ACCOUNT, server.DEFAULT_GLOBAL_ACCOUNT} {
		status := s.running().Raftz(&server.RaftzOptions{AccountFilter: account})
		if status == nil {
			continue
		}
		for _, group := range (*status)[account] {
			if !holds(group) {
				return false
			}
		}
	}
	return true
}
