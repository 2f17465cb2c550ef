package embedded

import (
	"crypto/subtle"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/scheduler/internal/ration"
)

// mostConnections is what NATS allows by default.
const mostConnections = server.DEFAULT_MAX_CONNECTIONS

// A door lets connections in by their tokens, and throws out those whose tokens are revoked.
type door struct {
	tokens *access.Keyring
	// keys give every right: this process's own, and the cluster's secret.
	keys        []string
	relay       relay
	connections *ration.Gate

	mu     sync.Mutex
	inside map[uint64]access.Pass
}

// Check is called by NATS for each connection.
func (d *door) Check(conn server.ClientAuthentication) bool {
	token := conn.GetOpts().Token
	if slices.ContainsFunc(d.keys, func(key string) bool { return key != "" && subtle.ConstantTimeCompare([]byte(key), []byte(token)) == 1 }) {
		conn.RegisterUser(&server.User{Username: "muster admin"})
		return true
	}
	pass, good := d.tokens.Authenticate(token)
	if !good || !d.admit(conn.GetID(), pass) {
		return false
	}
	allowed := pass.Permissions()
	permissions := &server.Permissions{
		Publish: &server.SubjectPermission{Allow: d.relay.divert(allowed.Publish)}, Subscribe: &server.SubjectPermission{Allow: allowed.Subscribe},
	}
	if allowed.Respond {
		permissions.Response = &server.ResponsePermission{MaxMsgs: 1, Expires: time.Minute}
	}
	conn.RegisterUser(&server.User{Username: pass.Name, Permissions: permissions})
	return true
}

// admit is also called for a connection that introduces itself a second time.
func (d *door) admit(id uint64, pass access.Pass) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.forget(id); !d.connections.Enter(pass.Name, 1) {
		return false
	}
	d.inside[id] = pass
	return true
}

// forget needs the lock.
func (d *door) forget(id uint64) {
	if pass, found := d.inside[id]; found {
		d.connections.Leave(pass.Name, 1)
		delete(d.inside, id)
	}
}

// empty follows the end of the door's server.
func (d *door) empty() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id := range d.inside {
		d.forget(id)
	}
}

// Connections counts those that came with a token.
func (s *Server) Connections() *ration.Gate { return s.connections }

// keep runs until stop is closed.
func (d *door) keep(nats *server.Server, stop <-chan struct{}) {
	ticker := time.NewTicker(access.RereadEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-stop:
			return
		}
		d.mu.Lock()
		inside := maps.Clone(d.inside)
		d.mu.Unlock()
		for id, pass := range inside {
			if nats.GetClient(id) != nil && d.tokens.Holds(pass) {
				continue
			}
			_ = nats.DisconnectClientByID(id) // It may have left.
			d.mu.Lock()
			d.forget(id)
			d.mu.Unlock()
		}
	}
}
