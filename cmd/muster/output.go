package main

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func printJSON[T any](c *cli.Context, value T) (err error) {
	var data []byte
	if message, ok := any(value).(proto.Message); ok {
		data = wire.Readable(message)
	} else if data, err = wire.Marshal(value); err != nil {
		return err
	}
	_, err = fmt.Fprintf(c.App.Writer, "%s\n", terminal.JSON(c.App.Writer, data))
	return err
}

// tell writes what is not data.
func tell(c *cli.Context, format string, args ...any) {
	fmt.Fprintln(c.App.ErrWriter, terminal.Line(fmt.Sprintf(format, args...)))
}

func warn(c *cli.Context, warning string) {
	if warning != "" {
		tell(c, "muster: warning: %s", warning)
	}
}

// A listing is how one kind of thing is shown as a table.
type listing[T any] struct {
	header string
	row    func(*cli.Context, T) []string
	// empty is told if there is no row.
	empty string
}

func (l listing[T]) print(c *cli.Context, items []T, err error) error {
	if err != nil {
		return err
	}
	return l.stream(c, func(yield func(T, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	})
}

func (l listing[T]) stream(c *cli.Context, items iter.Seq2[T, error]) error {
	table := terminal.NewTable(c.App.Writer, strings.Split(l.header, ",")...)
	for item, err := range items {
		if err == nil && c.Bool("json") {
			err = printJSON(c, item)
		} else if err == nil {
			table.Row(l.row(c, item)...)
		}
		if err != nil {
			table.Flush()
			return err
		}
	}
	if !table.Flush() && !c.Bool("json") && l.empty != "" {
		tell(c, "%s", l.empty)
	}
	return nil
}

var settingListing = listing[*pb.Setting]{
	header: "SETTING,SOURCE,VALUE",
	row: func(_ *cli.Context, s *pb.Setting) []string {
		if s.Value == "" {
			return []string{s.Key, s.Source.Word(), "none"}
		}
		return []string{s.Key, s.Source.Word(), settings.Text(s.Value)}
	},
}

// printSaved shows the settings that a command has just saved.
func printSaved[T proto.Message](c *cli.Context, whole T, all []*pb.Setting, saved map[string]any) error {
	if c.Bool("json") {
		return printJSON(c, whole)
	}
	return settingListing.print(c, slices.DeleteFunc(all, func(s *pb.Setting) bool { return saved[s.Key] == nil }), nil)
}

// when writes a time as "5m ago" on a terminal, and exactly elsewhere.
func when(c *cli.Context, t time.Time) string {
	switch since := time.Since(t).Round(time.Second); {
	case t.IsZero():
		return ""
	case terminal.Width(c.App.Writer) == 0:
		return t.UTC().Format(time.RFC3339)
	case since == 0:
		return "now"
	case since < 0:
		return "in " + spelling.Roughly(-since)
	default:
		return spelling.Roughly(since) + " ago"
	}
}

func whenStamp(c *cli.Context, t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return when(c, t.AsTime())
}

func number[N int | uint32 | uint64](n N) string { return fmt.Sprint(n) }

func unlessZero(n int) string {
	if n == 0 {
		return ""
	}
	return number(n)
}

// usedOf writes "2/8", or "2" where there is no limit.
func usedOf(used uint32, limit *uint32) string {
	if limit == nil {
		return number(used)
	}
	return fmt.Sprintf("%d/%d", used, *limit)
}

func joinLabels(labels map[string]string) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(labels)) {
		pairs = append(pairs, name+"="+labels[name])
	}
	return strings.Join(pairs, ",")
}

func describeCounts(n *pb.JobCounts) string {
	return fmt.Sprintf("%d pending, %d running, %d completed, %d failed, %d canceled, %d stale",
		n.GetPending(), n.GetAssigned()+n.GetRunning(), n.GetCompleted(), n.GetFailed(), n.GetCanceled(), n.GetStale())
}

// settingsHelp lists a table's settings, for a command's --help.
func settingsHelp[T any](table settings.Table[T], more string) string {
	var help strings.Builder
	for _, s := range table {
		fmt.Fprintf(&help, "%s (default: %s)\n    %s\n", s.Key, s.Default, s.Help)
	}
	return help.String() + more + "\nKEY:=null returns a setting to its default."
}

func withHelp(command *cli.Command, description string) *cli.Command {
	command.Description = description
	return command
}
