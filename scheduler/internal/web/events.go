package web

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	feedLength  = 4000
	eventPoll   = 250 * time.Millisecond
	keepAlive   = 15 * time.Second
	eventStream = "text/event-stream"
)

func eventRoutes() []route {
	return []route{
		endpoint("GET /queues/{queue}/events", "listEvents", "List events, oldest first. The cursor is an event's number", listEvents),
		stream("GET /queues/{queue}/events/stream", "streamEvents", "Send events as they happen. Each has its number as its id, and Last-Event-ID resumes", eventStream, streamEvents),
	}
}

type eventFilter struct {
	Kind   []string `json:"kind" doc:"Any of these, such as job_failed,job_stale"`
	Job    string   `json:"job"`
	Type   string   `json:"type"`
	Tenant string   `json:"tenant"`
	Worker string   `json:"worker"`
}

func (f eventFilter) after(number uint64) client.EventFilter {
	return client.EventFilter{After: number, Kinds: strings.Join(f.Kind, ","), Job: f.Job, Type: f.Type, Tenant: f.Tenant, Worker: f.Worker}
}

type eventQuery struct {
	eventFilter
	paging
	Last uint64 `json:"last" doc:"Look only at this many of the newest"`
}

func listEvents(ctx context.Context, c *call, query eventQuery) (found page[*pb.Event], err error) {
	limit, limitErr := query.limit(feedLength)
	after, cursorErr := query.position()
	if err = cmp.Or(limitErr, cursorErr); err != nil {
		return found, err
	}
	filter := query.after(after)
	filter.Last = query.Last
	for event, err := range c.Events(ctx, filter) {
		if err != nil {
			return found, err
		}
		if len(found.Items) == limit {
			found.NextCursor = strconv.FormatUint(found.Items[limit-1].Number, 10)
			break
		}
		found.Items = append(found.Items, event)
	}
	return found, nil
}

type streamQuery struct {
	eventFilter
	Cursor string `json:"cursor" doc:"Start after the event with this number, and not now"`
}

func streamEvents(ctx context.Context, c *call, query streamQuery) error {
	kinds, err := api.ParseEventKinds(query.after(0).Kinds)
	if err != nil {
		return badField("kind", err)
	}
	// The filter is applied here, so that the stream's place moves on past the events that it leaves out.
	wanted := &pb.ListEventsRequest{Kinds: kinds, Job: query.Job, Type: query.Type, Tenant: query.Tenant, Worker: query.Worker}
	after, err := streamStart(ctx, c, cmp.Or(c.request.Header.Get("Last-Event-ID"), query.Cursor))
	if err != nil {
		return err
	}
	out, lastSent := bufio.NewWriterSize(c.open(eventStream), 32<<10), time.Now()
	for c.request.Method != http.MethodHead {
		for event, err := range c.Events(ctx, client.EventFilter{After: after}) {
			if errors.Is(err, client.ErrUnavailable) {
				break
			}
			if after = max(after, event.GetNumber()); err == nil && api.SelectsEvent(wanted, event) {
				lastSent = time.Now()
				_, err = fmt.Fprintf(out, "id: %d\ndata: %s\n\n", event.Number, wire.Readable(event))
			}
			if err != nil {
				return err
			}
		}
		if time.Since(lastSent) >= keepAlive {
			lastSent = time.Now()
			fmt.Fprint(out, ":\n\n")
		}
		if err := out.Flush(); err != nil || !wake.After(ctx, eventPoll) {
			return err
		}
	}
	return nil
}

func streamStart(ctx context.Context, c *call, cursor string) (after uint64, err error) {
	if cursor != "" {
		return paging{Cursor: cursor}.position()
	}
	for event, err := range c.Events(ctx, client.EventFilter{Last: 1}) {
		if err != nil {
			return 0, err
		}
		after = event.Number
	}
	return after, nil
}
