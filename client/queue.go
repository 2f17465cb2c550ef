package client

import (
	"context"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// QueueInfo returns the queue's counts and settings.
func (c *Client) QueueInfo(ctx context.Context) (*pb.QueueInfo, error) {
	return call(ctx, c, api.ShowQueue, &pb.Empty{})
}

// Metrics returns the queue's figures, as Prometheus gets them.
func (c *Client) Metrics(ctx context.Context) (*pb.Metrics, error) {
	return call(ctx, c, api.Metrics, &pb.Empty{})
}

// Overview returns the queue's last 15 minutes, and its busiest tenants.
func (c *Client) Overview(ctx context.Context) (*pb.Overview, error) {
	return call(ctx, c, api.Overview, &pb.Empty{})
}

// SetQueue saves queue settings, and shared context under the keys "context.NAME".
func (c *Client) SetQueue(ctx context.Context, settings Settings, options ...SetOption) (*pb.QueueInfo, error) {
	return set(ctx, c, api.SetQueue, "", settings, options...)
}
