package web

import (
	"context"

	"github.com/muster/muster/client"
)

// show serves a client's method that takes nothing.
func show[Reply any](method func(*client.Client, context.Context) (Reply, error)) func(context.Context, *call, none) (Reply, error) {
	return func(ctx context.Context, c *call, _ none) (Reply, error) { return method(c.Client, ctx) }
}

// showNamed serves one that takes a name from the path.
func showNamed[Reply any](parameter string, method func(*client.Client, context.Context, string) (Reply, error)) func(context.Context, *call, none) (Reply, error) {
	return func(ctx context.Context, c *call, _ none) (Reply, error) {
		return method(c.Client, ctx, c.path(parameter))
	}
}

// act serves one that takes a name from the path, and gives nothing.
func act(parameter string, method func(*client.Client, context.Context, string) error) func(context.Context, *call, none) (none, error) {
	return func(ctx context.Context, c *call, _ none) (none, error) {
		return none{}, method(c.Client, ctx, c.path(parameter))
	}
}
