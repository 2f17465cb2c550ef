package embedded

import (
	"cmp"
	"net"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// routePing is how soon a route to a node that hangs is given up, and with it the requests sent there.
const routePing = 2 * time.Second

// A Cluster is how a server meets the others. Each address is HOST:PORT.
type Cluster struct {
	Listen, Advertise string
	Routes            []string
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

func (c *Cluster) configure(options *server.Options, peer string) (err error) {
	options.ServerName = peer
	options.Cluster = server.ClusterOpts{Name: "muster", Advertise: c.Advertise, PingInterval: routePing}
	for _, route := range c.Routes {
		options.Routes = append(options.Routes, &url.URL{Scheme: "nats-route", Host: route})
	}
	options.Cluster.Host, options.Cluster.Port, err = checkAddress("--cluster-listen", c.Listen)
	return err
}
