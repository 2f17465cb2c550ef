package web

import (
	"context"
	"encoding/json"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
)

func fleetRoutes() []route {
	return []route{
		endpoint("GET /status", "showStatus", "Show the admins and queues, and all that is wrong", show((*client.Client).Status)),
		endpoint("GET /admins", "listAdmins", "List the admins", fromStatus((*pb.Status).GetAdmins)),
		endpoint("POST /admins/{name}/stop", "stopAdmin", "Have an admin hand its queues over", act("name", (*client.Client).StopAdmin)),
		endpoint("POST /admins/{name}/start", "startAdmin", "Have a stopped admin take queues again", act("name", (*client.Client).StartAdmin)),
		endpoint("GET /queues", "listQueues", "List the queues", fromStatus((*pb.Status).GetQueues)),
		endpoint("GET /queues/{queue}", "showQueue", "Show a queue, with its settings", show((*client.Client).QueueInfo)),
		endpoint("PATCH /queues/{queue}", "setQueue", "Save a queue's settings and shared context, all or none",
			func(ctx context.Context, c *call, body revisedSettings) (*pb.QueueInfo, error) {
				return c.SetQueue(ctx, body.values(), body.options()...)
			}),
		endpoint("POST /queues/{queue}/repair", "repairQueue", "Serve a damaged queue again, with all that can be read of it", show((*client.Client).RepairQueue)),
		endpoint("GET /queues/{queue}/overview", "showOverview", "Show a queue's last 15 minutes, and its busiest tenants", show((*client.Client).Overview)),
		endpoint("GET /queues/{queue}/metrics", "showMetrics", "Show the figures that Prometheus gets", show((*client.Client).Metrics)),
		endpoint("GET /queues/{queue}/workers", "listWorkers", "List the workers", byName((*client.Client).Workers, (*pb.WorkerInfo).GetId)),
		endpoint("POST /queues/{queue}/workers/{id}/drain", "drainWorker", "Have a worker finish its jobs, and exit", act("id", (*client.Client).DrainWorker)),
		endpoint("POST /queues/{queue}/workers/{id}/forget", "forgetWorker", "Take a lost worker off the list of problems", act("id", (*client.Client).ForgetWorker)),
		endpoint("POST /queues/{queue}/workers/{id}/mode", "setWorkerMode", "Say what a worker is given from now on",
			func(ctx context.Context, c *call, body newMode) (none, error) {
				return none{}, c.SetWorkerMode(ctx, c.path("id"), body.Mode)
			}),
		endpoint("GET /queues/{queue}/tenants/{tenant}", "showTenant", "Show a tenant, with its settings", showNamed("tenant", (*client.Client).Tenant)),
		endpoint("GET /queues/{queue}/tenants", "listTenants", "List the tenants that have settings or recent jobs", byName((*client.Client).Tenants, (*pb.TenantInfo).GetName)),
		endpoint("PATCH /queues/{queue}/tenants/{tenant}", "setTenant", "Save a tenant's settings",
			func(ctx context.Context, c *call, body revisedSettings) (*pb.TenantInfo, error) {
				return c.SetTenant(ctx, c.path("tenant"), body.values(), body.options()...)
			}),
		endpoint("GET /forms/policy", "showPolicyForm", "Describe the policy settings of a job type", formOf(settings.Policies)),
		endpoint("GET /forms/queue", "showQueueForm", "Describe the settings of a queue", formOf(settings.Queues)),
		endpoint("GET /forms/tenant", "showTenantForm", "Describe the settings of a tenant", formOf(settings.Tenants)),
	}
}

func fromStatus[Item any](items func(*pb.Status) []Item) func(context.Context, *call, none) (page[Item], error) {
	return func(ctx context.Context, c *call, _ none) (page[Item], error) {
		status, err := c.Status(ctx)
		return page[Item]{Items: items(status)}, err
	}
}

func formOf[T any](table settings.Table[T]) func(context.Context, *call, none) (*pb.Form, error) {
	return func(context.Context, *call, none) (*pb.Form, error) { return table.Form(), nil }
}

type newMode struct {
	Mode string `json:"mode" required:"true" doc:"batch, service or both"`
}

type revisedSettings struct {
	Revision *uint64                    `json:"revision" doc:"The revision that was read. If someone has saved since, the reply is 409"`
	Settings map[string]json.RawMessage `json:"settings" required:"true" doc:"Values by key. A string may spell a value of any type, and null goes back to the default"`
}

func (s revisedSettings) values() client.Settings {
	values := client.Settings{}
	for key, value := range s.Settings {
		values[key] = value
	}
	return values
}

func (s revisedSettings) options() []client.SetOption {
	if s.Revision == nil {
		return nil
	}
	return []client.SetOption{client.IfRevision(*s.Revision)}
}
