package web

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/muster/muster/client"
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

type eventQuery struct {
	paging
	Last uint64 `json:"last" doc:"Look only at this many of the newest"`
	Job  string `json:"job"`
	Type string `json:"type"`
}

func listEvents(ctx context.Context, c *call, query eventQuery) (found page[*pb.Event], err error) {
	limit, limitErr := query.limit(feedLength)
	after, cursorErr := query.position()
	if err = cmp.Or(limitErr, cursorErr); err != nil {
		return found, err
	}
	for event, err := range c.Events(ctx, client.EventFilter{After: after, Last: query.Last, Job: query.Job, Type: query.Type}) {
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
	Cursor string `json:"cursor" doc:"Start after the event with this number, and not now"`
}

func streamEvents(ctx context.Context, c *call, query streamQuery) error {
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
			if err == nil {
				after, lastSent = event.Number, time.Now()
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
