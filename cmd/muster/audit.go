package main

import (
	"iter"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	pb "github.com/muster/muster/proto/muster/v1"
)

func auditCommand() *cli.Command {
	return group("audit", "See who did what, and check that nobody has changed the record",
		remote("list", "", "List the queue's events, oldest first", listEvents,
			textFlag("job", "", "only the events of the job `ID`"),
			textFlag("type", "", "only the events of the type `NAME`"),
			listFlag("kind", "only the events of a `KIND`, such as job_failed; repeat it for more"),
			textFlag("tenant", "", "only the events of the tenant `NAME`"),
			textFlag("worker", "", "only the events of the worker `ID`"),
			numberFlag("after", 0, "only the events after number `N`"),
			numberFlag("limit", 1000, "at most the newest `N`; 0 is all")),
		remote("export", "", "Print the queue's events as JSON Lines that verify can check", exportEvents, numberFlag("after", 0, "only the events after number `N`")),
		leaf("verify", "", "Check the chain of events, and print its head", append([]cli.Flag{
			textFlag("file", "", "check an export in `FILE`, or - for standard input, and need no server"),
			textFlag("head", "", "also want the `HASH` that an earlier verify printed, which shows a tail that was cut"), jsonFlag(),
		}, connectionFlags()...), verifyEvents),
	)
}

var eventListing = listing[*pb.Event]{
	header: "NUMBER,TIME,EVENT,BY,TYPE,JOB OR RUN,WORKER,DETAIL",
	empty:  "No event matches.",
	row: func(c *cli.Context, e *pb.Event) []string {
		subject := e.Job
		if subject == "" {
			subject = e.Run
		}
		return []string{number(e.Number), whenStamp(c, e.Time), e.Kind.Word(), e.Actor, e.Type, subject, e.Worker, oneLine(e.Detail)}
	},
}

func listEvents(c *cli.Context, m *client.Client) error {
	limit, after := c.Int("limit"), c.Int("after")
	if limit < 0 || after < 0 {
		return usage("--limit and --after cannot be negative")
	}
	filter := client.EventFilter{
		After: uint64(after), Job: c.String("job"), Type: c.String("type"), Kinds: strings.Join(c.StringSlice("kind"), ","), Tenant: c.String("tenant"), Worker: c.String("worker"),
	}
	if limit == 0 {
		return eventListing.stream(c, m.Events(c.Context, filter))
	}
	if filter == (client.EventFilter{}) {
		filter.Last = uint64(limit)
	}
	events, err := newest(m.Events(c.Context, filter), limit)
	if err = eventListing.print(c, events, err); err == nil && len(events) == limit && !c.IsSet("limit") {
		tell(c, "These are the newest %d. --limit 0 lists all.", limit)
	}
	return err
}

func newest(events iter.Seq2[*pb.Event, error], limit int) (kept []*pb.Event, err error) {
	for event, err := range events {
		if err != nil {
			return nil, err
		}
		kept = append(kept[max(len(kept)+1-limit, 0):], event)
	}
	return kept, nil
}
