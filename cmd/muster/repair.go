package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/backup"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

func repairCommand() *cli.Command {
	return leaf("repair", "NAME", "Serve a damaged queue again with all that can be read, and say what is lost", storeFlags(), func(c *cli.Context) error {
		queue := c.Args().First()
		saved, err := saveIfOutside(c, queue)
		if err != nil {
			return err
		}
		report, err := repairQueue(c, queue, saved)
		if err != nil {
			return err
		}
		if c.Bool("json") {
			return printJSON(c, report)
		}
		printRepair(c.App.Writer, report)
		return nil
	})
}

// saveIfOutside saves what can be read of a damaged queue here, if its admins cannot reach NATS's files to keep those.
func saveIfOutside(c *cli.Context, queue string) (paths []string, err error) {
	m, err := connectTo(c, queue)
	if err != nil {
		return nil, err
	}
	defer m.Close()
	status, err := m.Status(c.Context)
	damaged := slices.ContainsFunc(status.Queues, func(q *pb.QueueInfo) bool { return q.Name == queue && q.State == api.QueueDamaged })
	if err != nil || !damaged || !status.OutsideNats {
		return nil, err
	}
	path := fmt.Sprintf("%s-damaged-%s.backup", queue, time.Now().UTC().Format("20060102T150405Z"))
	err = withStore(c, func(conn *nats.Conn) error {
		_, err := backup.Save(c.Context, conn, path, backup.Options{Domain: c.String("nats-domain"), SkipDamaged: true, Queues: []string{queue}})
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot keep the damaged queue in this folder, so nothing was changed: %w", err)
	}
	return []string{path}, nil
}

func repairQueue(c *cli.Context, queue string, saved []string) (*pb.Repair, error) {
	m, err := connectTo(c, queue)
	if err != nil {
		return nil, err
	}
	defer m.Close()
	report, err := m.RepairQueue(c.Context)
	if report.Kept = append(report.Kept, saved...); err == nil {
		// The answer comes once the queue is served.
		_, err = m.QueueInfo(c.Context)
	}
	if err != nil && report.Damage != "" {
		printRepair(c.App.ErrWriter, report)
	}
	return report, err
}

func printRepair(out io.Writer, report *pb.Repair) {
	if report.Damage == "" {
		fmt.Fprintf(out, "queue %s is whole, so nothing was changed\n", report.Queue)
		return
	}
	terminal.Field(out, "repaired", "queue "+report.Queue)
	terminal.Field(out, "damage", report.Damage)
	terminal.Field(out, "recovered", fmt.Sprintf("%d live and %d finished jobs", report.LiveJobs, report.FinishedJobs))
	if len(report.Lost) == 0 {
		terminal.Field(out, "lost", "nothing")
	}
	for _, lost := range report.Lost {
		terminal.Field(out, "lost", lost)
	}
	for ids := range slices.Chunk(report.LostJobs, 4) {
		terminal.Field(out, "lost jobs", strings.Join(ids, " "))
	}
	for _, path := range report.Kept {
		terminal.Field(out, "kept", path)
	}
}
