package main

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/backup"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
)

func domainFlag() cli.Flag {
	return &cli.StringFlag{Name: "nats-domain", Usage: "the JetStream domain's `NAME`, for an outside NATS that is reached through a leaf node", Category: connecting}
}

// storeFlags leave out --queue, since these commands are not for one queue or name it themselves.
func storeFlags(more ...cli.Flag) []cli.Flag {
	return slices.Concat(more, slices.DeleteFunc(connectionFlags(), func(f cli.Flag) bool { return f.Names()[0] == "queue" }), []cli.Flag{domainFlag(), jsonFlag()})
}

func backupCommand() *cli.Command {
	flags := storeFlags(switchFlag("skip-damaged", "save what can be read of a damaged queue, and say what is missing"))
	return leaf("backup", "FILE", "Copy every queue to a file, while Muster runs", flags, func(c *cli.Context) error {
		var summary backup.Summary
		err := withStore(c, func(conn *nats.Conn) (err error) {
			summary, err = backup.Save(c.Context, conn, c.Args().First(), backup.Options{Domain: c.String("nats-domain"), SkipDamaged: c.Bool("skip-damaged")})
			return err
		})
		if err != nil {
			return err
		}
		return printSummary(c, "saved", summary)
	})
}

func restoreCommand() *cli.Command {
	return leaf("restore", "FILE", "Copy a backup into a running Muster that has had no jobs", storeFlags(), func(c *cli.Context) error {
		summary, err := backup.Check(c.Args().First())
		if err != nil {
			return err
		}
		err = withStore(c, func(conn *nats.Conn) error {
			return backup.Restore(c.Context, conn, c.String("nats-domain"), c.Args().First(), summary)
		})
		if err != nil {
			return err
		}
		for _, queue := range slices.Sorted(maps.Keys(summary.Damaged)) {
			report, err := repairQueue(c, queue, nil)
			if err != nil {
				return fmt.Errorf("the backup is restored, and queue %s still needs `muster queue repair %s`: %w", queue, queue, err)
			}
			if report.Damage != "" {
				printRepair(c.App.ErrWriter, report)
			}
		}
		return printSummary(c, "restored", summary)
	})
}

func withStore(c *cli.Context, use func(*nats.Conn) error) error {
	options, err := natsOptions(c)
	if err != nil {
		return err
	}
	conn, err := link.Connect(link.Server(c.String("server")), slog.New(slog.DiscardHandler), func() {}, options...)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err = use(conn); err != nil && errors.Is(conn.LastError(), nats.ErrPermissionViolation) {
		return api.Errorf(api.ErrForbidden, "this needs an operator's token: %v", conn.LastError())
	}
	return err
}

func printSummary(c *cli.Context, done string, summary backup.Summary) error {
	for _, finding := range summary.Lost {
		warn(c, finding)
	}
	for _, finding := range summary.BadCopies {
		warn(c, "a copy was passed over for one that is whole: "+finding)
	}
	for _, queue := range slices.Sorted(maps.Keys(summary.Damaged)) {
		warn(c, fmt.Sprintf("the backup is not whole: it has only what could be read of queue %s, which was damaged: %s", queue, summary.Damaged[queue]))
	}
	if c.Bool("json") {
		return printJSON(c, summary)
	}
	tell(c, "%s %s of the queues: %s", done, humanize.IBytes(uint64(summary.Bytes)), strings.Join(summary.Queues, ", "))
	return nil
}
