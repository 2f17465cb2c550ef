package main

import (
	"errors"
	"log/slog"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/backup"
	"github.com/muster/muster/internal/link"
)

// storeFlags leave out --queue, since a backup has every queue.
func storeFlags() []cli.Flag {
	return append(slices.DeleteFunc(connectionFlags(), func(f cli.Flag) bool { return f.Names()[0] == "queue" || f.Names()[0] == "caller" }), jsonFlag())
}

func backupCommand() *cli.Command {
	return leaf("backup", "FILE", "Copy every queue to a file, while Muster runs", storeFlags(), func(c *cli.Context) error {
		return withStore(c, "saved", func(conn *nats.Conn) (backup.Summary, error) { return backup.Save(c.Context, conn, c.Args().First()) })
	})
}

func restoreCommand() *cli.Command {
	return leaf("restore", "FILE", "Copy a backup into a running Muster that has had no jobs", storeFlags(), func(c *cli.Context) error {
		summary, err := backup.Check(c.Args().First())
		if err != nil {
			return err
		}
		return withStore(c, "restored", func(conn *nats.Conn) (backup.Summary, error) {
			return summary, backup.Restore(c.Context, conn, c.Args().First(), summary)
		})
	})
}

func withStore(c *cli.Context, done string, use func(*nats.Conn) (backup.Summary, error)) error {
	options, err := natsOptions(c)
	if err != nil {
		return err
	}
	conn, err := link.Connect(link.Server(c.String("server")), slog.New(slog.DiscardHandler), func() {}, options...)
	if err != nil {
		return err
	}
	defer conn.Close()
	summary, err := use(conn)
	if err != nil && errors.Is(conn.LastError(), nats.ErrPermissionViolation) {
		return api.Errorf(api.ErrForbidden, "this needs an operator's token: %v", conn.LastError())
	}
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, summary)
	}
	tell(c, "%s %s of the queues: %s", done, humanize.IBytes(uint64(summary.Bytes)), strings.Join(summary.Queues, ", "))
	return nil
}
