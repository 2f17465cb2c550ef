package main

import (
	"math"
	"os"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/scheduler"
)

func adminCommand() *cli.Command {
	flags := slices.Concat(adminFlags("muster-data"), []cli.Flag{
		textFlag("nats-url", "", "use the NATS at `URL`, 2.12 or later, and embed none"),
		numberFlag("replicas", 1, "keep `N` copies of new streams on an outside cluster"),
	}, logFlags(), credentialFlags())
	return group("admin", "Run and see admins",
		leaf("serve", "", "Run an admin, with a NATS server in it", flags, serveAdmin),
	)
}

func adminFlags(dataDir string) []cli.Flag {
	return []cli.Flag{
		textFlag("data-dir", dataDir, "keep everything in `DIR`, synced to disk"),
		switchFlag("in-memory", "keep nothing past the exit"),
		textFlag("storage-limit", "10GiB", "store at most `SIZE`; near it, old history goes, and then submits are refused"),
		textFlag("nats-listen", "127.0.0.1:4222", "take workers and clients at `HOST:PORT`"),
		textFlag("http-listen", "127.0.0.1:8420", "serve HTTP at `HOST:PORT`, or not at all if empty"),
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
		WorkerTimeout: durationOf(c, "worker-timeout"), LagThreshold: durationOf(c, "lag-threshold"),
	}
	if config.WorkerTimeout == 0 || config.LagThreshold == 0 {
		return config, usage("--worker-timeout and --lag-threshold cannot be 0")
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
		return usage("credentials and TLS files are for an outside NATS, and need --nats-url")
	}
	admin, err := scheduler.Start(c.Context, config)
	if err != nil {
		return err
	}
	config.Logger.Info("ready", "nats", link.Redact(admin.URL()), "http", admin.HTTPURL())
	<-c.Context.Done()
	config.Logger.Info("stopping")
	return admin.Close()
}

// fromEnvironment reports whether the token was only lying about, and not typed for this command.
func fromEnvironment(c *cli.Context) bool { return c.String("token") == os.Getenv("MUSTER_TOKEN") }
