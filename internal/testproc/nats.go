package testproc

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/muster/muster/internal/expect"
)

// PlainNATS is the config of a server with JetStream and nothing else.
const PlainNATS = "jetstream { store_dir: STORE }"

// LimitedNATS is the config of a server whose one account has limits on JetStream.
func LimitedNATS(limits string) string {
	return PlainNATS + "\naccounts { A { jetstream { " + limits + " }, users: [{user: a, password: a}] } }\nno_auth_user: a"
}

// A NATS is a server that is not Muster's own. It can be stopped, and started again with the same config and port.
type NATS struct {
	URL string
	// Dir is the folder of its store.
	Dir string

	t      testing.TB
	file   string
	server *server.Server
}

// StartNATS takes a config, in which STORE stands for a folder.
func StartNATS(t testing.TB, config string) *NATS {
	address := FreeAddress()
	n := &NATS{t: t, URL: "nats://" + address, Dir: t.TempDir(), file: filepath.Join(t.TempDir(), "nats.conf")}
	expect.NoError(t, os.WriteFile(n.file, []byte("listen: "+address+"\n"+strings.ReplaceAll(config, "STORE", fmt.Sprintf("%q", n.Dir))), 0o600))
	n.Start()
	t.Cleanup(n.Stop)
	return n
}

// StartLeaf returns a leaf node with no JetStream, whose hub has it under a domain.
func StartLeaf(t testing.TB, domain string) *NATS {
	leafs := FreeAddress()
	StartNATS(t, "jetstream { store_dir: STORE, domain: "+domain+" }\nleafnodes { listen: "+leafs+" }")
	return StartNATS(t, "leafnodes { remotes: [{url: 'nats://"+leafs+"'}] }")
}

// Start returns once the server takes connections.
func (n *NATS) Start() {
	options := expect.Must(server.ProcessConfigFile(n.file))
	options.NoSigs = true
	n.server = expect.Must(server.NewServer(options))
	n.server.Start()
	expect.Equal(n.t, n.server.ReadyForConnections(time.Minute), true)
}

// Stop returns once the server has let go of its files.
func (n *NATS) Stop() {
	n.server.Shutdown()
	n.server.WaitForShutdown()
}
