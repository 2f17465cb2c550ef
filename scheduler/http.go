package scheduler

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/scheduler/internal/embedded"
	"github.com/muster/muster/scheduler/internal/web"
	"github.com/muster/muster/subjects"
)

// serveHTTP comes before NATS is up, so that probes are answered meanwhile.
func (a *Admin) serveHTTP() error {
	if a.config.HTTPListen == "" {
		return nil
	}
	listener, err := embedded.Listen("--http-listen", a.config.HTTPListen)
	if err != nil {
		return err
	}
	listening, _, _ := net.SplitHostPort(a.config.HTTPListen) // Listen has accepted it.
	machine, _ := os.Hostname()                               // With none, the other names serve.
	if a.httpURL = "http://" + listener.Addr().String(); a.certificate != nil {
		a.httpURL, listener = "https://"+listener.Addr().String(), tls.NewListener(listener, a.certificate.ForCallers())
	}
	a.web = web.Serve(listener, web.Config{
		Hosts: append([]string{listening, machine}, a.config.HTTPHosts...), Ready: a.ready, Trouble: a.trouble, SetStopped: a.setStopped, Tokens: a.tokens, Log: a.config.Logger,
	})
	a.closers = append(a.closers, a.web.Close)
	return nil
}

// connectWeb gives the web server a client like any other, through which it reaches every queue.
func (a *Admin) connectWeb() error {
	if a.web == nil {
		return nil
	}
	options := append([]nats.Option{nats.Name("muster admin " + a.config.Name + " (web)"), nats.RetryOnFailedConnect(a.server == nil)}, a.NATS()...)
	c, err := client.Connect(client.Config{Server: a.NATSURL(), Caller: subjects.Anonymous, NATS: options})
	if err == nil {
		a.web.Use(c)
	}
	return err
}

// portWarnings names the limits on callers at the admin's ports that are near.
func (a *Admin) portWarnings() (warnings []string) {
	if a.web != nil {
		warnings = append(warnings, a.web.Requests().Warning("the HTTP requests under way at admin "+a.config.Name))
	}
	if a.server != nil {
		warnings = append(warnings, a.server.Connections().Warning("the NATS connections of admin "+a.config.Name))
	}
	return slices.DeleteFunc(warnings, func(warning string) bool { return warning == "" })
}

func (a *Admin) ready() bool {
	member := a.member.Load()
	return member != nil && member.Ready() && a.trouble() == nil && (a.server == nil || !a.server.Healing())
}

// trouble is nil while the admin is starting, so that a probe does not end it for taking long.
func (a *Admin) trouble() error {
	member := a.member.Load()
	if member == nil {
		return nil
	}
	if a.server == nil {
		return member.Trouble()
	}
	return cmp.Or(a.server.Trouble(), member.Trouble())
}

func (a *Admin) setStopped(ctx context.Context, stopped bool) error {
	member := a.member.Load()
	if member == nil {
		return errors.New("the admin has not started yet")
	}
	return member.SetStopped(ctx, stopped)
}
