package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

const redrawEvery = 200 * time.Millisecond

func printBatch(c *cli.Context, b *pb.BatchInfo, err error) error {
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, b)
	}
	var maxFailures, forgotten string
	if b.MaxFailures != nil {
		maxFailures = number(*b.MaxFailures)
	}
	if b.Forgotten > 0 {
		forgotten = spelling.Count(b.Forgotten, "job") + ", by retention; the counts include them"
	}
	for _, field := range [][2]string{
		{"batch", b.Name}, {"kind", b.Kind.Word()}, {"state", b.State.Word()}, {"progress", describeBatchProgress(b, terminal.Width(c.App.Writer) > 0)},
		{"jobs", describeBatchCounts(b)}, {"stopped", b.Stopped}, {"max_running", unlessZero(int(b.MaxRunning))}, {"max_failures", maxFailures},
		{"forgotten", forgotten}, {"submitted", whenStamp(c, b.SubmittedAt)}, {"submitted by", b.SubmittedBy}, {"finished", whenStamp(c, b.FinishedAt)},
		{"errors", strings.Join(describeErrors(b), "\n")},
	} {
		terminal.Field(c.App.Writer, field[0], field[1])
	}
	return nil
}

// describeBatchProgress writes "40 of 100 (40%), 2.5/s, 24s left".
func describeBatchProgress(b *pb.BatchInfo, withBar bool) string {
	ended, total := b.Jobs.Finished(), b.Total+b.Missing
	text := fmt.Sprintf("%d of %d (%d%%)", ended, total, 100*uint64(ended)/uint64(max(total, 1)))
	if withBar {
		text = terminal.Bar(int(ended), int(total)) + " " + text
	}
	if b.Rate > 0 {
		text += ", " + describeRate(b.Rate)
	}
	if left := float64(total-ended) / b.Rate; !b.State.Final() && b.Rate > 0 && left > 0 && left < spelling.MaxDuration.Seconds() {
		text += ", " + spelling.Roughly(max(time.Duration(left*float64(time.Second)).Round(time.Second), time.Second)) + " left"
	}
	return text
}

func describeRate(perSecond float64) string {
	switch {
	case perSecond >= 100:
		return fmt.Sprintf("%.0f/s", perSecond)
	case perSecond >= 0.5:
		return fmt.Sprintf("%.1f/s", perSecond)
	case perSecond*60 >= 0.5:
		return fmt.Sprintf("%.1f/min", perSecond*60)
	}
	return fmt.Sprintf("%.2g/h", perSecond*3600)
}

func describeBatchCounts(b *pb.BatchInfo) string {
	if b.Skipped > 0 {
		return fmt.Sprintf("%s; %d of the canceled were skipped", describeCounts(b.Jobs), b.Skipped)
	}
	return describeCounts(b.Jobs)
}

func describeErrors(b *pb.BatchInfo) (lines []string) {
	for _, e := range b.Errors {
		lines = append(lines, fmt.Sprintf("%d × %s", e.Jobs, e.Error))
	}
	return lines
}

// problemOfBatch is nil for one that has completed.
func problemOfBatch(b *pb.BatchInfo) error {
	if b.State == pb.JobState_JOB_STATE_COMPLETED {
		return nil
	}
	lines := []string{fmt.Sprintf("the batch %s is %s: %s", b.Name, b.State.Word(), describeBatchCounts(b))}
	if b.Stopped != "" {
		lines = append(lines, b.Stopped)
	}
	return errors.New(strings.Join(append(lines, describeErrors(b)...), "\n"))
}

// awaitBatch draws a batch's progress until it has ended. Where there is no terminal, it writes a line now and then.
func awaitBatch(ctx context.Context, c *cli.Context, m *client.Client, name string) (*pb.BatchInfo, error) {
	panel := terminal.NewPanel(c.App.ErrWriter)
	draw := func(b *pb.BatchInfo) {
		heading := b.Name + ": " + describeBatchProgress(b, terminal.Width(c.App.ErrWriter) > 0)
		panel.Draw(append([]string{heading, describeBatchCounts(b)}, describeErrors(b)...))
	}
	drawCtx, stopDrawing := context.WithCancel(ctx)
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for pause := time.Duration(0); wake.After(drawCtx, pause); pause = redrawEvery {
			if b, err := m.Batch(drawCtx, name); err == nil {
				draw(b)
			}
		}
	})
	info, err := m.WaitBatch(ctx, name)
	stopDrawing()
	if drawing.Wait(); err == nil {
		// The error that follows has the counts and the errors.
		if panel.Clear(); terminal.Width(c.App.ErrWriter) > 0 {
			panel.Draw([]string{name + ": " + describeBatchProgress(info, true)})
		}
	}
	return info, err
}
