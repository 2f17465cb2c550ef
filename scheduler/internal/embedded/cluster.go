package embedded

import (
	"net/url"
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

func (c *Cluster) configure(options *server.Options, node string) (err error) {
	// Raft knows a server by its name, so that must follow the data and not the admin.
	options.ServerName = "muster-" + node
	options.Cluster = server.ClusterOpts{Name: "muster", Advertise: c.Advertise, PingInterval: routePing}
	for _, route := range c.Routes {
		options.Routes = append(options.Routes, &url.URL{Scheme: "nats-route", Host: route})
	}
	options.Cluster.Host, options.Cluster.Port, err = checkAddress("--cluster-listen", c.Listen)
	return err
}
