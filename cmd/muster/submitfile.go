package main

import (
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/resume"
	"github.com/muster/muster/cmd/muster/internal/submitfile"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
)

// A bulkSubmit sends a file's jobs a batch at a time.
type bulkSubmit struct {
	c        *cli.Context
	client   *client.Client
	progress *terminal.Progress
	total    int

	batch                 []client.NewJob
	size, sent, duplicate int
	ids                   []string
}

func submitFile(c *cli.Context, m *client.Client, job client.NewJob, file *submitfile.File) error {
	if file.Note != "" {
		tell(c, "muster: %s: %s", c.String("file"), file.Note)
	}
	ids := &resume.Submit{Prefix: job.ID}
	if job.ID == "" {
		identity, _ := wire.Marshal(job) // The job has been checked.
		ids = resume.Begin(fmt.Appendf(identity, "%s %s %x", link.Redact(link.Server(c.String("server"))), m.Queue(), file.Digest))
	}
	if job.ID = ids.Prefix; ids.Resumed {
		tell(c, "muster: an earlier submit of this did not end, so this one goes on with it")
	}
	b := &bulkSubmit{c: c, client: m, total: file.Records, progress: terminal.NewProgress(c.App.ErrWriter, "submitted")}
	err := file.Each(func(payload json.RawMessage) error {
		job.Payload = payload
		b.batch, b.size = append(b.batch, numbered(job, b.sent+len(b.batch)+1)), b.size+len(payload)
		if len(b.batch) < limits.BatchJobs && b.size < 8*limits.Batch {
			return nil
		}
		return b.flush()
	})
	if err == nil {
		err = b.flush()
	}
	b.progress.Close()
	if remembered := ids.End(err == nil); err != nil {
		advice := "repeat the command with --id " + job.ID
		if remembered || c.IsSet("id") {
			advice = "repeat the command"
		}
		tell(c, "muster: %d of %s got in; %s, and none is made twice", b.sent, spelling.Count(b.total, "job"), advice)
		return err
	}
	if b.duplicate > 0 || b.total == 0 {
		tell(c, "muster: the file has %s, of which %d were there already", spelling.Count(b.total, "record"), b.duplicate)
	}
	ctx, cancel := limited(c)
	defer cancel()
	return waitFor(ctx, c, m, b.ids)
}

func (b *bulkSubmit) flush() error {
	receipts, err := b.client.SubmitBatch(b.c.Context, b.batch)
	terminal.ClearLine(b.c.App.ErrWriter)
	for _, receipt := range receipts {
		if b.sent++; b.sent == 1 {
			warn(b.c, receipt.Warning)
		}
		if receipt.Duplicate {
			b.duplicate++
		}
		if b.c.Bool("wait") {
			b.ids = append(b.ids, receipt.ID)
		}
		err = cmp.Or(err, printReceipt(b.c, receipt))
	}
	b.batch, b.size = b.batch[:0], 0
	b.progress.Set(b.sent, b.total)
	return err
}
