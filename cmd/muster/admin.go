package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/gcpace"
	"github.com/muster/muster/internal/link"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
)

func adminCommand() *cli.Command {
	flags := slices.Concat(adminFlags("muster-data"), []cli.Flag{
		textFlag("nats-url", "", "use the NATS at `URL`, 2.12 or later, and embed none"),
		textFlag("nats-monitor", "", "that server's monitoring `URL`, to check that it syncs every write"),
		textFlag("nats-domain", "", "the `NAME` of that NATS's JetStream domain, if it is reached through a leaf node"),
		&cli.IntFlag{Name: "replicas", Usage: "keep `N` copies in a cluster; fixed at the first start", DefaultText: "3 with --cluster-listen, else 1"},
		textFlag("cluster-listen", "", "be a node of a cluster, and take the other nodes at `HOST:PORT`"),
		listFlag("routes", "the nodes' cluster addresses, as `HOST:PORT,…`; it may include this one"),
		textFlag("cluster-advertise", "", "the `HOST:PORT` where other nodes reach this one, if not --cluster-listen"),
		textFlag("cluster-secret", "", "a `FILE` with the secret that the nodes share; needed with --auth"),
		textFlag("cluster-ca", "", "a `FILE` of the authorities that signed the nodes' certificates"),
	}, logFlags(), credentialFlags())
	return group("admin", "Run, see, stop and start admins",
		leaf("serve", "", "Run an admin, with a NATS server in it", flags, serveAdmin),
		remote("list", "", "List the admins, and the queues that each owns", func(c *cli.Context, m *client.Client) error {
			status, err := readStatus(c, m)
			return adminListing.print(c, status.Admins, err)
		}),
		remote("stop", "NAME", "Have an admin hand its queues over; its process stays", func(c *cli.Context, m *client.Client) error {
			return m.StopAdmin(c.Context, c.Args().First())
		}),
		remote("start", "NAME", "Have a stopped admin take queues again", func(c *cli.Context, m *client.Client) error {
			return m.StartAdmin(c.Context, c.Args().First())
		}),
	)
}

var adminListing = listing[*pb.AdminInfo]{
	header: "NAME,STATE,INSTANCE,QUEUES",
	row: func(_ *cli.Context, a *pb.AdminInfo) []string {
		return []string{a.Name, a.State, a.Instance, strings.Join(a.Queues, ",")}
	},
}

func adminFlags(dataDir string) []cli.Flag {
	return []cli.Flag{
		textFlag("data-dir", dataDir, "keep everything in `DIR`, synced to disk"),
		switchFlag("in-memory", "keep nothing past the exit"),
		textFlag("storage-limit", "10GiB", "store at most `SIZE`; near it, old history goes, and then submits are refused"),
		textFlag("nats-listen", "127.0.0.1:4222", "take workers and clients at `HOST:PORT`"),
		textFlag("http-listen", "127.0.0.1:8420", "serve the pages, the API and metrics at `HOST:PORT`, or not at all if empty"),
		listFlag("http-host", "also answer HTTP under the host `NAME`, such as a proxy's; repeat it for more"),
		textFlag("ws-listen", "", "also take workers and clients over WebSockets at `HOST:PORT`"),
		textFlag("auth", "", "let in only the tokens in `FILE`; see muster token create"),
		switchFlag("insecure", "listen beyond loopback with no --auth"),
		textFlag("cert", "", "put every port under TLS, with the certificate in `FILE`"),
		textFlag("key", "", "the `FILE` with that certificate's key"),
		textFlag("name", "", "the admin's `NAME`; the default is the host's"),
		durationFlag("worker-timeout", scheduler.DefaultWorkerTimeout, "run a silent worker's jobs again within `DURATION`"),
		durationFlag("lag-threshold", scheduler.DefaultLagThreshold, "take a silent admin's queues after `DURATION`"),
	}
}

func adminConfig(c *cli.Context) (config scheduler.Config, err error) {
	limit, err := humanize.ParseBytes(c.String("storage-limit"))
	if err != nil || limit == 0 || limit > math.MaxInt64 {
		return config, usage("--storage-limit takes a size, such as 500MiB or 20GB")
	}
	config = scheduler.Config{
		Name: c.String("name"), DataDir: c.String("data-dir"), InMemory: c.Bool("in-memory"), StorageLimit: int64(limit),
		NATSListen: c.String("nats-listen"), HTTPListen: c.String("http-listen"), NATSURL: c.String("nats-url"), Replicas: c.Int("replicas"),
		NATSMonitor: c.String("nats-monitor"), NATSDomain: c.String("nats-domain"), ClusterListen: c.String("cluster-listen"), ClusterAdvertise: c.String("cluster-advertise"),
		WorkerTimeout: durationOf(c, "worker-timeout"), LagThreshold: durationOf(c, "lag-threshold"), HTTPHosts: splitList(c, "http-host"),
		WSListen: c.String("ws-listen"), AuthFile: c.String("auth"), Insecure: c.Bool("insecure"),
		CertFile: c.String("cert"), KeyFile: c.String("key"), ClusterCAFile: c.String("cluster-ca"),
	}
	for _, flag := range []string{"auth", "cert", "cluster-secret"} {
		if c.IsSet(flag) && c.String(flag) == "" {
			return config, usage("--%s names no file", flag)
		}
	}
	if c.IsSet("cluster-secret") {
		secret, err := os.ReadFile(c.String("cluster-secret"))
		if config.ClusterSecret = strings.TrimSpace(string(secret)); config.ClusterSecret == "" {
			return config, usage("--cluster-secret: %v", cmp.Or(err, errors.New("the file is empty")))
		}
	}
	for _, route := range splitList(c, "routes") {
		config.Routes = append(config.Routes, strings.TrimPrefix(strings.TrimPrefix(route, "nats://"), "nats-route://"))
	}
	if config.WorkerTimeout == 0 || config.LagThreshold == 0 || c.IsSet("replicas") && config.Replicas == 0 {
		return config, usage("--worker-timeout, --lag-threshold and --replicas cannot be 0")
	}
	// Only a default gives way. What the user typed, Start refuses.
	if !c.IsSet("data-dir") && (config.InMemory || config.NATSURL != "") {
		config.DataDir = ""
	}
	if !c.IsSet("nats-listen") && config.NATSURL != "" {
		config.NATSListen = ""
	}
	config.Logger, err = newLogger(c)
	return config, err
}

func serveAdmin(c *cli.Context) error {
	config, err := adminConfig(c)
	if err != nil {
		return err
	}
	if config.NATS, err = natsOptions(c); err != nil {
		return err
	}
	if config.NATSURL == "" && slices.ContainsFunc(c.LocalFlagNames(), func(name string) bool {
		return slices.Contains([]string{"creds", "tlsca", "tlscert"}, name) || name == "token" && !fromEnvironment(c)
	}) {
		return usage("credentials and TLS files are for an outside NATS, and need --nats-url; this admin's own are --auth, --cert and --key")
	}
	config.OnDeadlock = func() { startAfresh(c.Context, config.Logger) }
	gcpace.Start()
	admin, err := scheduler.Start(c.Context, config)
	if err != nil {
		return unlessStopped(c.Context, config.Logger, err)
	}
	config.Logger.Info("ready", "nats", link.Redact(admin.NATSURL()), "http", admin.HTTPURL())
	<-c.Done()
	config.Logger.Info("stopping")
	return admin.Close()
}

// startAfresh puts a new admin in this process's place, with the same id and flags. Where it cannot, it leaves that to a supervisor.
func startAfresh(ctx context.Context, log *slog.Logger) {
	binary, err := os.Executable()
	if err = cmp.Or(err, context.Cause(ctx)); err == nil {
		log.Warn("starting this admin again")
		err = syscall.Exec(binary, os.Args, os.Environ())
	}
	log.Error("exiting, since this admin cannot start itself again", "error", err)
	os.Exit(exitFailed)
}

// fromEnvironment reports whether the token was only lying about, and not typed for this command.
func fromEnvironment(c *cli.Context) bool { return c.String("token") == os.Getenv("MUSTER_TOKEN") }
