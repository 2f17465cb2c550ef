package client

import (
	"context"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/syssubjects"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Status returns every admin and queue. A queue that has no owner at present has no counts.
func (c *Client) Status(ctx context.Context) (*pb.Status, error) {
	status := &pb.Status{}
	_, err := c.request(ctx, syssubjects.Admin(api.Status.Name, c.link.Caller), &pb.Empty{}, status, askTimeout)
	return status, err
}

// StopAdmin has an admin, by name or instance, hand its queues over and take
// none until it is started or restarted. Its process and its NATS server stay.
func (c *Client) StopAdmin(ctx context.Context, name string) error {
	return c.tellAdmin(ctx, api.StopAdmin.Name, name)
}

// StartAdmin undoes StopAdmin.
func (c *Client) StartAdmin(ctx context.Context, name string) error {
	return c.tellAdmin(ctx, api.StartAdmin.Name, name)
}

func (c *Client) tellAdmin(ctx context.Context, method, name string) error {
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	var names, instances []string
	for _, admin := range status.Admins {
		if names = append(names, admin.Name); admin.Name == name || admin.Instance == name {
			instances = append(instances, admin.Instance)
		}
	}
	if len(instances) == 0 {
		return api.Errorf(api.ErrNotFound, "there is no admin %q, only %s", name, strings.Join(names, ", "))
	}
	if len(instances) > 1 {
		return api.Errorf(api.ErrConflict, "several admins have the name %s: give one of the instances %s", name, strings.Join(instances, ", "))
	}
	_, err = c.request(ctx, syssubjects.Admin(method, c.link.Caller), &pb.Named{Name: instances[0]}, &pb.Empty{}, askTimeout)
	return err
}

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

// Workers lists the queue's workers.
func (c *Client) Workers(ctx context.Context, options ...ListOption) ([]*pb.WorkerInfo, error) {
	return pages(ctx, c, api.ListWorkers, (*pb.WorkerList).GetWorkers, options)
}

// DrainWorker tells a worker to take no more work, finish what it has, and exit.
func (c *Client) DrainWorker(ctx context.Context, id string) error {
	return c.remove(ctx, api.DrainWorker, id)
}

// SetWorkerMode has a worker given only "batch" jobs, only "service" ones or "both",
// until it restarts. What it has goes on running.
func (c *Client) SetWorkerMode(ctx context.Context, id, mode string) error {
	parsed, err := api.ParseMode(mode)
	if err == nil {
		_, err = call(ctx, c, api.SetMode, &pb.ModeRequest{Worker: id, Mode: parsed})
	}
	return err
}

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

// AddSchedule saves a schedule, in place of any with its name, and returns it with its next tick.
func (c *Client) AddSchedule(ctx context.Context, schedule *pb.Schedule) (*pb.Schedule, error) {
	return call(ctx, c, api.AddSchedule, schedule)
}

// Schedules lists the queue's schedules.
func (c *Client) Schedules(ctx context.Context, options ...ListOption) ([]*pb.Schedule, error) {
	return pages(ctx, c, api.ListSchedules, (*pb.ScheduleList).GetSchedules, options)
}

// RemoveSchedule removes a schedule, and leaves the jobs that it has made.
func (c *Client) RemoveSchedule(ctx context.Context, name string) error {
	return c.remove(ctx, api.RemoveSchedule, name)
}
