package scheduler

import (
	"errors"
	"fmt"
	"net"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/scheduler/internal/certificate"
)

const leastSecret = 16

// checkSecurity refuses a door that is open wider than it seems.
func (c Config) checkSecurity() error {
	clustered := c.ClusterListen != ""
	switch {
	case (c.CertFile == "") != (c.KeyFile == ""):
		return errors.New("a certificate and its key go together")
	case c.CertFile != "" && c.NATSListen+c.HTTPListen+c.WSListen == "":
		return errors.New("a certificate is for a port, and the admin opens none")
	case !clustered && c.ClusterSecret+c.ClusterCAFile != "" || c.ClusterCAFile != "" && c.CertFile == "":
		return errors.New("a cluster's secret is for a node of a cluster, and its CA for one that has a certificate")
	case c.ClusterSecret != "" && len(c.ClusterSecret) < leastSecret:
		return fmt.Errorf("the cluster's secret needs at least %d characters", leastSecret)
	case clustered && c.AuthFile != "" && c.ClusterSecret == "":
		return errors.New("with --auth, the nodes must prove themselves too: give each the same --cluster-secret FILE")
	case c.WSListen != "" && c.NATSListen == "":
		return errors.New("a WebSocket port is for an embedded server that has a NATS port")
	case c.AuthFile != "" && c.Insecure:
		return errors.New("--insecure is for running with no --auth")
	case c.AuthFile != "" || c.Insecure:
		return nil
	case c.WSListen != "":
		return errors.New("any page in a browser could use a WebSocket port: give --auth FILE, or --insecure")
	}
	if open := c.beyondLoopback(); open != "" {
		return fmt.Errorf("whoever reaches %s could run programs on the workers: give --auth FILE (see `muster token create`), or --insecure", open)
	}
	return nil
}

// beyondLoopback returns an address that other machines may reach, or "".
func (c Config) beyondLoopback() string {
	for _, address := range []string{c.NATSListen, c.HTTPListen, c.ClusterListen, c.WSListen} {
		if host, _, err := net.SplitHostPort(address); err == nil && host != "localhost" && !net.ParseIP(host).IsLoopback() {
			return address
		}
	}
	return ""
}

func (a *Admin) loadCredentials() (err error) {
	c := a.config
	if c.AuthFile != "" {
		if a.tokens, err = access.Open(c.AuthFile, c.Logger); err != nil {
			return err
		}
	}
	if c.CertFile != "" {
		a.certificate, err = certificate.Load(c.CertFile, c.KeyFile, c.ClusterCAFile, c.Logger)
		return api.Invalid(err)
	}
	if open := c.beyondLoopback(); open != "" && c.AuthFile != "" {
		c.Logger.Warn("tokens cross the network as they are, unless a proxy encrypts them: see --cert", "address", open)
	}
	return nil
}
