package owner

import (
	"context"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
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
