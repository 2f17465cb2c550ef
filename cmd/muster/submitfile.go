package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/resume"
	"github.com/muster/muster/cmd/muster/internal/submitfile"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// feedPause is how often a file that is larger than the backlog looks for room.
const feedPause = 100 * time.Millisecond

// A bulkSubmit sends a file's jobs a part at a time.
type bulkSubmit struct {
	c      *cli.Context
	client *client.Client
	// waiter is nil without --wait.
	waiter   *client.Waiter
	job      client.NewJob
	file     *submitfile.File
	progress *terminal.Progress
	// mayRepeat is set if an earlier submit may have used these ids.
	mayRepeat bool

	sent, duplicate int
	ids             []string
	// backlog is set once the file is known to be larger than one.
	backlog *pb.Backlog
}

func submitFile(c *cli.Context, m *client.Client, job client.NewJob, file *submitfile.File, limits client.Settings) error {
	if file.Note != "" {
		tell(c, "muster: %s: %s", c.String("file"), file.Note)
	}
	b, ids := &bulkSubmit{c: c, client: m, job: job, file: file}, &resume.Submit{Prefix: job.ID}
	if job.ID == "" {
		identity, _ := wire.Marshal(job) // The job has been checked.
		identity = fmt.Appendf(identity, "%s %s %x", link.Redact(link.Server(c.String("server"))), m.Queue(), file.Digest)
		// Another token could not go on with these ids.
		ids = resume.Begin(append(identity, access.NameIn(c.String("token"))...))
	} else if err := b.eachPart(b.refuseIfEdited); err != nil {
		return fmt.Errorf("%w; nothing was submitted", err)
	}
	if b.job.ID = ids.Prefix; ids.Resumed {
		tell(c, "muster: an earlier submit of this did not end, so this one goes on with it")
	}
	b.mayRepeat = job.ID != "" || ids.Resumed
	if err := b.openBatch(limits); err != nil {
		ids.End(!ids.Resumed)
		return fmt.Errorf("%w; nothing was submitted", err)
	}
	if c.Bool("wait") {
		b.waiter = m.NewWaiter(c.Bool("json"))
		defer b.waiter.Close()
	}
	ctx, cancel := limited(c)
	defer cancel()
	b.progress = terminal.NewProgress(c.App.ErrWriter, "submitted")
	err := b.eachPart(func(part []client.NewJob, _ int) error { return b.feed(ctx, part) })
	if b.progress.Close(); b.job.Batch != "" && !errors.Is(err, client.ErrUnavailable) {
		_, _ = m.CloseBatch(c.Context, b.job.Batch) // It closes by itself in a minute.
	}
	untouched := b.backlog != nil && b.sent == 0 && !ids.Resumed && errors.Is(err, api.ErrFull)
	if remembered := ids.End(err == nil || untouched); err != nil {
		return b.explain(err, remembered || c.IsSet("id"))
	}
	if b.duplicate > 0 || file.Records == 0 {
		tell(c, "muster: the file has %s, of which %d were there already", spelling.Count(file.Records, "record"), b.duplicate)
	}
	if b.waiter == nil {
		return nil
	}
	return awaitEnds(ctx, c, m, b.waiter, b.ids)
}

// openBatch gives the file's jobs the batch that they are to be in, if any.
func (b *bulkSubmit) openBatch(limits client.Settings) error {
	asked := b.job.Batch != "" || len(limits) > 0
	if !asked && !b.c.IsSet("id") {
		return nil
	}
	name := cmp.Or(b.job.Batch, b.job.ID)
	expected, err := b.expectedIn(name)
	if err == nil {
		_, err = b.client.OpenBatch(b.c.Context, name, expected, limits)
	}
	if !asked && (errors.Is(err, client.ErrConflict) || errors.Is(err, client.ErrForbidden) || errors.Is(err, client.ErrInvalid)) {
		// A script that was written for release 1 wants its jobs, and has not asked for a batch.
		warn(b.c, fmt.Sprintf("the jobs will be in no batch: %s", strings.TrimSuffix(err.Error(), "; nothing was changed")))
		return nil
	}
	if err == nil && b.job.Batch == "" && !b.c.IsSet("id") {
		tell(b.c, "muster: the batch is %s", name)
	}
	b.job.Batch = name
	return err
}

// expectedIn returns how many jobs a batch will have once the whole file is in. What an earlier submit left missing stays so.
func (b *bulkSubmit) expectedIn(name string) (int, error) {
	name = "named:" + name
	before, err := b.client.Batch(b.c.Context, name)
	if errors.Is(err, client.ErrNotFound) {
		return b.file.Records, nil
	} else if err != nil {
		return 0, err
	}
	expected := int(before.Total) + b.file.Records
	if b.mayRepeat {
		for job, err := range b.client.List(b.c.Context, client.Filter{Batch: name}) {
			if err != nil {
				return 0, err
			}
			if b.isRow(job.ID) {
				expected--
			}
		}
	}
	return max(expected, int(before.Total+before.Missing)), nil
}

// isRow says whether an id is that of one of the file's records.
func (b *bulkSubmit) isRow(id string) bool {
	n, err := strconv.Atoi(strings.TrimPrefix(id, b.job.ID+"-"))
	return err == nil && n >= 1 && n <= b.file.Records && numbered(b.job, n).ID == id
}

// eachPart also says how many records come before a part.
func (b *bulkSubmit) eachPart(take func(part []client.NewJob, before int) error) error {
	var part []client.NewJob
	job, size, before := b.job, 0, 0
	err := b.file.Each(func(payload json.RawMessage) error {
		job.Payload = payload
		part, size = append(part, numbered(job, before+len(part)+1)), size+len(payload)
		if len(part) < limits.BatchJobs && size < 8*limits.Batch {
			return nil
		}
		err := take(part, before)
		part, size, before = part[:0], 0, before+len(part)
		return err
	})
	if err != nil {
		return err
	}
	return take(part, before)
}

// refuseIfEdited is for ids that go by a record's place. In an edited file they would drop some records, and run others twice.
func (b *bulkSubmit) refuseIfEdited(part []client.NewJob, before int) error {
	at, difference, err := b.client.FirstDifferent(b.c.Context, part)
	if at < 0 {
		return err
	}
	return b.edited(before+at+1, fmt.Sprintf("job %s is there already with %s", part[at].ID, difference))
}

func (b *bulkSubmit) edited(record int, cause string) error {
	return api.Errorf(api.ErrConflict, "%s: row %d (%s) differs from what was submitted with --id %s: %s. Add new rows at the end, or give another --id",
		b.c.String("file"), record, b.file.Where(record), b.job.ID, cause)
}

// feed sends a part. With --wait, a file that is larger than the backlog goes in as other jobs end.
func (b *bulkSubmit) feed(ctx context.Context, part []client.NewJob) error {
	for room := len(part); len(part) > 0; {
		before, tried := b.sent, min(room, len(part))
		err := b.send(part[:tried])
		if part, room = part[b.sent-before:], cmp.Or(int(b.backlog.GetLimit()), room); err == nil {
			continue
		}
		full, _ := errors.AsType[*pb.Error](err)
		if full.GetBacklog().GetBytes() && b.waiter != nil && (tried > 1 || full.Backlog.Live > 0) {
			// Only the admin knows what a job weighs, so fewer are tried until they fit.
			if room = max(tried/2, 1); tried == 1 && !wake.After(ctx, feedPause) {
				return context.Cause(ctx)
			}
			continue
		}
		if full.GetBacklog() == nil || full.Backlog.Bytes || b.file.Records <= int(full.Backlog.Limit) {
			return err
		}
		if b.backlog = full.Backlog; b.waiter == nil {
			return err
		}
		if room = int(b.backlog.Limit) - int(b.backlog.Live); room <= 0 {
			if room = 1; !wake.After(ctx, feedPause) {
				return context.Cause(ctx)
			}
		}
	}
	return nil
}

func (b *bulkSubmit) send(part []client.NewJob) error {
	submit := b.client.SubmitBatch
	if b.waiter != nil {
		submit = b.waiter.SubmitBatch
	}
	receipts, err := submit(b.c.Context, part)
	terminal.ClearLine(b.c.App.ErrWriter)
	for _, receipt := range receipts {
		if receipt.Differs {
			// Another submit has taken the id since the file was checked.
			return b.edited(b.sent+1, receipt.Warning)
		}
		if b.sent++; b.sent == 1 {
			warn(b.c, receipt.Warning)
		}
		if receipt.Duplicate {
			b.duplicate++
		}
		if b.waiter != nil {
			b.ids = append(b.ids, receipt.ID)
		}
		err = cmp.Or(err, printReceipt(b.c, receipt))
	}
	b.progress.Set(b.sent, b.file.Records)
	return err
}

// explain says how far a submit came, and what to do next.
func (b *bulkSubmit) explain(err error, remembered bool) error {
	const noneTwice = "and none that the queue still keeps is made twice"
	repeat, gotIn := "repeat the command", fmt.Sprintf("%d of %s got in", b.sent, spelling.Count(b.file.Records, "job"))
	if !remembered {
		repeat += " with --id " + b.job.ID
	}
	switch {
	case errors.Is(err, api.ErrConflict):
		tell(b.c, "muster: %s", gotIn)
	case b.backlog != nil && b.waiter == nil:
		tell(b.c, "muster: %s", gotIn)
		advice := "raise it with " + b.backlog.Remedy + ", or add --wait, which feeds the jobs in as others end"
		if b.sent > 0 {
			advice += "; then " + repeat + ", " + noneTwice
		}
		return api.Errorf(api.ErrFull, "the file has %s, and max_backlog lets only %d be live at once: %s", spelling.Count(b.file.Records, "job"), b.backlog.Limit, advice)
	default:
		tell(b.c, "muster: %s; %s, %s", gotIn, repeat, noneTwice)
	}
	return err
}
