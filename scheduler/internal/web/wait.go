package web

import (
	"context"
	"fmt"
	"time"

	"github.com/muster/muster/client"
)

const longestWait = 10 * time.Minute

type waiting struct {
	Wait duration `json:"wait" doc:"Hold the reply until it has ended, but no longer than this, such as 30s; at most 10m"`
}

// hold waits as asked. Running out of time is no error: the caller then gets the present state.
func (w waiting) hold(ctx context.Context, wait func(context.Context) error) error {
	if time.Duration(w.Wait) > longestWait {
		return badField("wait", fmt.Errorf("it is at most %.0fm", longestWait.Minutes()))
	}
	if w.Wait == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(w.Wait))
	defer cancel()
	if err := wait(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

// awaited serves a thing that can be waited for, by the id in the path.
func awaited[T any](wait, show func(*client.Client, context.Context, string) (T, error)) func(context.Context, *call, waiting) (T, error) {
	return func(ctx context.Context, c *call, query waiting) (found T, err error) {
		ended := false
		err = query.hold(ctx, func(ctx context.Context) (err error) {
			found, err = wait(c.Client, ctx, c.path("id"))
			ended = err == nil
			return err
		})
		if ended || err != nil {
			return found, err
		}
		return show(c.Client, ctx, c.path("id"))
	}
}
