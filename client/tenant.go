package client

import (
	"context"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Tenant returns a tenant with its settings. Every name has some.
func (c *Client) Tenant(ctx context.Context, name string) (*pb.TenantInfo, error) {
	return call(ctx, c, api.ShowTenant, &pb.Named{Name: name})
}

// Tenants lists the tenants that have settings or recent jobs.
func (c *Client) Tenants(ctx context.Context, options ...ListOption) ([]*pb.TenantInfo, error) {
	return pages(ctx, c, api.ListTenants, (*pb.TenantList).GetTenants, options)
}

// SetTenant saves a tenant's weight, limit and quotas.
func (c *Client) SetTenant(ctx context.Context, name string, settings Settings, options ...SetOption) (*pb.TenantInfo, error) {
	return set(ctx, c, api.SetTenant, name, settings, options...)
}
