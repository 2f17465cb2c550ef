package main

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/audit"
	pb "github.com/muster/muster/proto/muster/v1"
)

func exportEvents(c *cli.Context, m *client.Client) error {
	if c.Int("after") < 0 {
		return usage("--after cannot be negative")
	}
	out := bufio.NewWriter(c.App.Writer)
	var last uint64
	var gap error
	events := func(yield func(*pb.Event, error) bool) {
		for event, err := range m.Events(c.Context, client.EventFilter{After: uint64(c.Int("after"))}) {
			if err == nil && last != 0 && event.Number != last+1 && gap == nil {
				gap = fmt.Errorf("event %d follows %d, so the export is not a whole chain: retention may have overtaken it; try again, or `muster audit verify`", event.Number, last)
			}
			if last = event.GetNumber(); !yield(event, err) {
				return
			}
		}
	}
	for line, err := range audit.Lines(m.Queue(), events) {
		if err == nil {
			_, err = fmt.Fprintf(out, "%s\n", line)
		}
		if err != nil {
			return errors.Join(err, out.Flush())
		}
	}
	return errors.Join(gap, out.Flush())
}

func verifyEvents(c *cli.Context) (err error) {
	expected := audit.Expected{Head: strings.ToLower(strings.TrimSpace(c.String("head")))}
	if sum, err := hex.DecodeString(expected.Head); c.IsSet("head") && (err != nil || len(sum) != sha256.Size) {
		return usage("--head takes the 64 hexadecimal digits that an earlier verify printed")
	}
	var report audit.Report
	if c.IsSet("file") {
		report, err = verifyFile(c, expected)
	} else {
		report, err = verifyStream(c, expected)
	}
	switch {
	case err != nil:
		return err
	case report.Events == 0:
		return errors.New("there is no event to verify")
	case c.Bool("json"):
		return printJSON(c, report)
	case report.First > 1:
		tell(c, "events %d to %d are whole; the earlier ones are not there to check", report.First, report.Last)
	default:
		tell(c, "events 1 to %d are whole", report.Last)
	}
	_, err = fmt.Fprintln(c.App.Writer, report.Head)
	return err
}

func verifyFile(c *cli.Context, expected audit.Expected) (audit.Report, error) {
	if c.String("file") == "-" {
		return audit.Verify(audit.ReadLines(c.App.Reader), expected)
	}
	file, err := os.Open(c.String("file"))
	if err != nil {
		return audit.Report{}, api.Invalid(err)
	}
	defer file.Close()
	return audit.Verify(audit.ReadLines(file), expected)
}

// verifyStream starts again if retention has overtaken it.
func verifyStream(c *cli.Context, expected audit.Expected) (audit.Report, error) {
	m, err := connect(c)
	if err != nil {
		return audit.Report{}, err
	}
	defer m.Close()
	for {
		info, err := m.QueueInfo(c.Context)
		if err != nil {
			return audit.Report{}, err
		}
		expected.Last = info.LastEvent
		report, err := audit.Verify(audit.Lines(m.Queue(), m.Events(c.Context, client.EventFilter{})), expected)
		if broken, found := errors.AsType[*audit.Break](err); !found || report.Events == 0 || firstEvent(c, m) <= broken.Number {
			return report, err
		}
	}
}

// firstEvent is 0 if there is none, or it cannot be read.
func firstEvent(c *cli.Context, m *client.Client) uint64 {
	for event, err := range m.Events(c.Context, client.EventFilter{}) {
		if err == nil {
			return event.Number
		}
	}
	return 0
}
