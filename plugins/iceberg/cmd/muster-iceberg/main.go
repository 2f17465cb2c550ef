// Muster-iceberg is a Muster worker for the job type iceberg_maintenance.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	_ "github.com/apache/iceberg-go/io/gocloud/s3" // It registers s3:// locations.
	"github.com/nats-io/nats.go"

	"github.com/muster/muster/plugins/iceberg"
	"github.com/muster/muster/worker"
)

func main() {
	var config worker.Config
	flag.StringVar(&config.Server, "server", "", "NATS `URLs`, with commas; the default is $MUSTER_SERVER, $NATS_URL, or this machine")
	flag.StringVar(&config.Queue, "queue", "default", "the `queue` to serve")
	flag.StringVar(&config.Token, "token", "", "a worker's `token`; the default is $MUSTER_TOKEN")
	flag.StringVar(&config.Caller, "caller", "", "the `name` that an outside NATS has bound to the credentials")
	flag.StringVar(&config.ID, "id", "", "the worker's `id`; the default is the host's name with a random ending")
	flag.IntVar(&config.Slots, "slots", 2, "how many tables to work on at once")
	creds := flag.String("creds", "", "a `file` of NATS credentials")
	authorities := flag.String("tlsca", "", "a `file` with the authority of the server's certificate")
	cert := flag.String("tlscert", "", "a `file` with the worker's certificate")
	key := flag.String("tlskey", "", "a `file` with its key")
	if flag.Parse(); flag.NArg() > 0 || config.Slots < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if *creds != "" {
		config.NATS = append(config.NATS, nats.UserCredentials(*creds))
	}
	if *authorities != "" {
		config.NATS = append(config.NATS, nats.RootCAs(*authorities))
	}
	if *cert+*key != "" {
		config.NATS = append(config.NATS, nats.ClientCert(*cert, *key))
	}
	if err := run(config); err != nil {
		fmt.Fprintln(os.Stderr, "muster-iceberg:", err)
		os.Exit(1)
	}
}

func run(config worker.Config) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	w := worker.New(config)
	iceberg.Register(w)
	return w.Run(ctx)
}
