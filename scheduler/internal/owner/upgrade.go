package owner

import (
	"context"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// checkAllCanRead refuses a cron expression that would keep an older admin from loading the queue, or that it would ignore.
func (o *Owner) checkAllCanRead(cron string) error {
	if !settings.CronIsNew(cron) {
		return nil
	}
	if admin := o.config.OlderAdmin(); admin != "" {
		return api.Errorf(api.ErrConflict, "admin %s is of release 1, and cannot read the cron expression %.80q: upgrade every admin first", admin, cron)
	}
	return nil
}

func (c call) addSchedule(ctx context.Context, request *pb.Schedule) (*pb.Schedule, error) {
	if err := c.checkAllCanRead(request.Cron); err != nil {
		return nil, err
	}
	return ask(ctx, c, func(state *core.Core) (*pb.Schedule, error) { return state.AddSchedule(c.caller, request) })
}

func (c call) setType(ctx context.Context, request *pb.SetRequest) (*pb.TypeInfo, error) {
	for _, change := range request.Changes {
		if change.Key != "detection_schedule" {
			continue
		}
		if err := c.checkAllCanRead(settings.Text(change.Value)); err != nil {
			return nil, err
		}
	}
	return ask(ctx, c, func(state *core.Core) (*pb.TypeInfo, error) { return state.SetType(c.caller, request) })
}

// raiseFormat comes before a commit that release 1 would misread, so that no such admin starts afterwards.
func (o *Owner) raiseFormat(ctx context.Context, out core.Output) error {
	for out.NewFormat {
		err := o.config.Store.RaiseFormat(ctx)
		if err == nil {
			break
		}
		if o.stalled(err); !wake.After(ctx, 100*time.Millisecond) {
			return ctx.Err()
		}
	}
	return nil
}
