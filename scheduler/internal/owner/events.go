package owner

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// eventVisits bounds the work of one page with a rare filter.
const eventVisits = 100_000

func (c call) listEvents(ctx context.Context, request *pb.ListEventsRequest) (*pb.EventList, error) {
	if _, err := ask(ctx, c, func(*core.Core) (struct{}, error) { return struct{}{}, nil }); err != nil {
		return nil, err
	}
	newest := c.archiver.newestEvent.Load()
	after := request.After
	if request.Last > 0 {
		after = max(after, newest-min(request.Last, newest))
	}
	if after >= newest {
		return &pb.EventList{Through: after, Newest: newest}, nil
	}
	if err := c.archiver.pacer.catchUp(ctx); err != nil {
		return nil, c.slow()
	}
	list, size, visits := &pb.EventList{Through: after, Newest: newest}, 0, 0
	began, full := time.Now(), false
	err := c.streams.History.Events(ctx, after, newest, c.proof.Load, func(event *pb.Event) bool {
		if api.SelectsEvent(request, event) {
			list.Events, size = append(list.Events, event), size+proto.Size(event)
		}
		list.Through, visits = event.Number, visits+1
		full = size >= limits.Batch || visits >= eventVisits || visits%64 == 0 && time.Since(began) > pageTime
		return !full
	})
	if err == nil && !full {
		// The last may be ones that a repair has recorded as lost.
		list.Through = newest
	}
	return list, err
}
