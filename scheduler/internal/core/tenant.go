package core

import (
	"cmp"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
)

// tenantMemory is how long a tenant with no jobs and no settings keeps its share.
const tenantMemory = 10 * time.Minute

var defaultTenantSettings, _ = settings.Tenants.Resolve(nil, nil)

type tenant struct {
	name     string
	saved    map[string]string
	revision uint64
	settings settings.Tenant

	share                  share
	index                  int
	lanes                  heap[*lane]
	live, waiting, running int
	// services are among the running.
	services int
	idle     timer
	unsaved  bool
}

func (t *tenant) place() *int { return &t.index }

func (t *tenant) before(other *tenant) bool { return t.share.before(&other.share) }

func (t *tenant) atLimit() bool {
	return t.settings.MaxRunning > 0 && t.running-t.services >= t.settings.MaxRunning
}

func (c *Core) tenantNamed(name string) *tenant {
	t := c.tenants[name]
	if t == nil {
		t = &tenant{name: name, settings: defaultTenantSettings}
		t.idle.target = t
		c.tenants[name] = t
	}
	return t
}

func (c *Core) countLive(t *tenant, by int) {
	if t.live += by; t.live == 0 && len(t.saved) == 0 {
		arm(&c.timers, &t.idle, c.after(tenantMemory))
	} else {
		c.timers.remove(&t.idle)
	}
}

func (t *tenant) expire(c *Core) { delete(c.tenants, t.name) }

func (c *Core) saveTenant(t *tenant) {
	if !t.unsaved {
		t.unsaved = true
		c.changes.tenants = append(c.changes.tenants, t)
	}
}

func (t *tenant) record() *pb.TenantRecord {
	return &pb.TenantRecord{Name: t.name, Settings: t.saved, Used: t.share.used, Credit: t.share.credit, LastServed: t.share.served, Revision: t.revision}
}

// lookUpTenant gives one that is not known as it would be, and does not add it.
func (c *Core) lookUpTenant(name string) *tenant {
	name = cmp.Or(name, api.DefaultTenant)
	if t := c.tenants[name]; t != nil {
		return t
	}
	return &tenant{name: name, settings: defaultTenantSettings}
}

// ShowTenant returns a tenant with its settings. Every name has some.
func (c *Core) ShowTenant(name string) (*pb.TenantInfo, error) {
	t := c.lookUpTenant(name)
	info := c.tenantInfo(t)
	_, info.Settings = settings.Tenants.Resolve(t.saved, nil)
	return info, api.Invalid(limits.CheckText("tenant", name, limits.Tenant))
}

func limitOf(allowance int) *uint32 {
	if allowance == settings.Unlimited {
		return nil
	}
	return new(uint32(allowance))
}

func (c *Core) tenantInfo(t *tenant) *pb.TenantInfo {
	return &pb.TenantInfo{
		Name: t.name, Weight: t.settings.Weight, MaxRunning: uint32(t.settings.MaxRunning),
		Pending: uint32(t.live - t.running), Running: uint32(t.running), Revision: t.revision,
		Gpus: uint32(c.usage[scope{tenant: t}].gpus), Services: uint32(t.services),
		MaxGpus: limitOf(t.settings.Quota.GPUs), MaxServices: limitOf(t.settings.Quota.Services),
	}
}

// SetTenant saves a tenant's settings.
func (c *Core) SetTenant(caller string, request *pb.SetRequest) (*pb.TenantInfo, error) {
	name := cmp.Or(request.Name, api.DefaultTenant)
	if err := limits.CheckText("tenant", name, limits.Tenant); err != nil {
		return nil, api.Invalid(err)
	}
	if c.tenants[name] == nil && len(c.tenants) >= limits.Tenants {
		return nil, api.Errorf(api.ErrFull, "queue %s has %d tenants, and takes settings for no more", c.config.Queue, len(c.tenants))
	}
	old := c.lookUpTenant(name)
	saved := copyOf(old.saved)
	err := applyChanges(request.Changes, func(change *pb.Change) error { return settings.Tenants.Apply(saved, change) })
	changed := differ(saved, old.saved)
	if err = cmp.Or(err, checkRevision(request, old.revision, changed)); err != nil {
		return nil, err
	}

	t := c.tenantNamed(name)
	oldWeight := t.settings.Weight
	t.saved, t.revision, c.eased = saved, nextRevision(t.revision, changed), true
	t.settings, _ = settings.Tenants.Resolve(saved, nil)
	// What the tenant owes is slot time, so the new weight applies to that too.
	t.share.used = c.clock + max(t.share.used-c.clock, 0)*oldWeight/t.settings.Weight
	c.ready.remove(t)
	c.placeTenant(t)
	c.countLive(t, 0)
	c.saveTenant(t)
	c.emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Tenant: name, Detail: describeChanges(request.Changes, nil)})
	return c.ShowTenant(name)
}

// ListTenants returns a page of the tenants that have settings or recent jobs.
func (c *Core) ListTenants(request *pb.PageRequest) *pb.TenantList {
	list := &pb.TenantList{}
	list.Tenants, list.Next = page(c.tenants, request, c.tenantInfo)
	return list
}
