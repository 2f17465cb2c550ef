package client

import (
	"context"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Types lists the queue's job types, without their settings.
func (c *Client) Types(ctx context.Context, options ...ListOption) ([]*pb.TypeInfo, error) {
	return pages(ctx, c, api.ListTypes, (*pb.TypeList).GetTypes, options)
}

// Type returns a job type with its descriptor, and each setting with its source.
func (c *Client) Type(ctx context.Context, name string) (*pb.TypeInfo, error) {
	return call(ctx, c, api.ShowType, &pb.Named{Name: name})
}

// SetType saves policy settings, and config values under the keys "config.NAME".
// Setting "enabled" pauses and resumes the type.
func (c *Client) SetType(ctx context.Context, name string, settings Settings, options ...SetOption) (*pb.TypeInfo, error) {
	return set(ctx, c, api.SetType, name, settings, options...)
}

// RefreshType stores the descriptor that a worker has now, even if its version is lower.
func (c *Client) RefreshType(ctx context.Context, name string) (*pb.TypeInfo, error) {
	info := &pb.TypeInfo{}
	_, err := c.request(ctx, c.subjectOf(api.RefreshType.Name), &pb.Named{Name: name}, info, 2*askTimeout)
	return info, err
}

// TypeOverview returns a type's last 15 minutes. Past 100 types in a queue, one may have no samples.
func (c *Client) TypeOverview(ctx context.Context, name string) (*pb.Overview, error) {
	return call(ctx, c, api.TypeOverview, &pb.Named{Name: name})
}
