package owner

import (
	"context"
	"time"

	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/core"
)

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
