package core

import (
	"cmp"
	"slices"
	"time"

	"github.com/google/btree"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/resource"
	"github.com/muster/muster/scheduler/internal/core/step"
)

const (
	// tenantMemory is how long a tenant with no jobs and no settings keeps its share.
	tenantMemory = 10 * time.Minute
	shownTenants = 10
)

var defaultTenantSettings = func() *settings.Tenant {
	defaults, _ := settings.Tenants.Resolve(nil, nil)
	return &defaults
}()

type tenant struct {
	line.Tenant
	ordered.InHeap
	saved    map[string]string
	revision uint64
	settings *settings.Tenant

	// running includes services.
	live, running    int
	idle             timer
	unsaved, removed bool
	// removal is set while its jobs are being canceled for that.
	removal *pb.Removal
}

// Before puts the busier first.
func (t *tenant) Before(other *tenant) bool {
	if t.running != other.running || t.live != other.live {
		return t.running > other.running || t.running == other.running && t.live > other.live
	}
	return t.Name < other.Name
}

// tenants are those that have settings or recent jobs. There can be a great many, so nothing goes through them all at once.
type tenants struct {
	byName  map[string]*tenant
	inOrder *btree.BTreeG[*tenant]
	// busy has those with live jobs, and weight is the sum of theirs.
	busy    ordered.Heap[*tenant]
	weight  float64
	changed []*tenant
	// configured counts those with settings.
	configured int
}

func newTenants() tenants {
	return tenants{byName: map[string]*tenant{}, inOrder: btree.NewG(32, func(a, b *tenant) bool { return a.Name < b.Name })}
}

// lookUp gives one that is not known as it would be, and does not add it.
func (ts *tenants) lookUp(name string) *tenant {
	name = cmp.Or(name, api.DefaultTenant)
	if t := ts.byName[name]; t != nil {
		return t
	}
	return &tenant{Tenant: line.NewTenant(name), settings: defaultTenantSettings}
}

func (ts *tenants) named(name string) *tenant {
	t := ts.lookUp(name)
	if t.idle.Target == nil {
		t.idle.Target, ts.byName[t.Name] = t, t
		ts.inOrder.ReplaceOrInsert(t)
	}
	return t
}

// after yields those whose names follow one, in order.
func (ts *tenants) after(name string, yield func(*tenant) bool) {
	ts.inOrder.AscendGreaterOrEqual(&tenant{Tenant: line.NewTenant(name + "\x00")}, yield)
}

func (c *Core) countLive(t *tenant, by int) {
	ts, was := &c.tenants, t.live
	if t.live += by; t.live > 0 {
		ts.busy.Put(t)
	} else {
		ts.busy.Remove(t)
	}
	if ts.weight += t.Weight() * float64(min(t.live, 1)-min(was, 1)); len(ts.busy) == 0 {
		ts.weight = 0
	}
	if t.live == 0 && len(t.saved) == 0 {
		memory := tenantMemory
		if len(ts.byName)-len(ts.busy)-ts.configured > limits.Tenants {
			// Anyone who can name tenants could fill the memory.
			memory = time.Millisecond
		}
		c.timers.Set(&t.idle, c.step.After(memory))
	} else {
		c.timers.Stop(&t.idle)
	}
}

func (ts *tenants) countRunning(t *tenant, by int) {
	t.running += by
	ts.busy.Put(t)
	ts.save(t)
}

func (t *tenant) expire(c *Core) {
	delete(c.tenants.byName, t.Name)
	c.tenants.inOrder.Delete(t)
}

func (ts *tenants) setSaved(t *tenant, saved map[string]string, revision uint64) {
	ts.configured += min(len(saved), 1) - min(len(t.saved), 1)
	t.saved, t.revision = saved, revision
}

func (ts *tenants) save(t *tenant) {
	if !t.unsaved {
		t.unsaved, ts.changed = true, append(ts.changed, t)
	}
}

func (ts *tenants) write(s *step.Step) {
	for _, t := range ts.changed {
		record := &pb.TenantRecord{Name: t.Name, Settings: t.saved, Revision: t.revision, Removed: t.removed}
		record.Shares, record.LastServed = t.Shares()
		t.unsaved, s.Commit().Tenants = false, append(s.Commit().Tenants, record)
	}
	clear(ts.changed)
	ts.changed = ts.changed[:0]
}

// sweep is the work of saving them all. count lowers the budget for one.
func (ts *tenants) sweep(count func(budget *int)) step.Work {
	var last string
	return func(budget *int) bool {
		ts.after(last, func(t *tenant) bool {
			ts.save(t)
			count(budget)
			last = t.Name
			return *budget > 0
		})
		return *budget > 0
	}
}

func (ts *tenants) busiest() []*tenant {
	var top []*tenant
	ts.busy.Descend(func(t *tenant) bool {
		at := slices.IndexFunc(top, t.Before)
		if at < 0 {
			at = len(top)
		}
		if at < shownTenants {
			top = slices.Insert(top[:min(len(top), shownTenants-1)], at, t)
		}
		return at < shownTenants
	})
	return top
}

// applyTenant makes a tenant's saved settings take effect.
func (c *Core) applyTenant(t *tenant) {
	if t.settings = defaultTenantSettings; len(t.saved) > 0 {
		resolved, _ := settings.Tenants.Resolve(t.saved, nil)
		t.settings = &resolved
	}
	c.tenants.weight += (t.settings.Weight - t.Weight()) * float64(min(t.live, 1))
	c.line.Configure(&t.Tenant, t.settings.Weight, t.settings.MaxRunning, resource.OfQuota(t.settings.Quota))
	c.countLive(t, 0)
}

// ShowTenant returns a tenant with its settings. Every name has some.
func (c *Core) ShowTenant(name string) (*pb.TenantInfo, error) {
	t := c.tenants.lookUp(name)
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
	held := c.fleet.HeldBy(&t.Tenant.Tenant)
	return &pb.TenantInfo{
		Name: t.Name, Weight: t.settings.Weight, MaxRunning: uint32(t.settings.MaxRunning),
		Pending: uint32(t.live - t.running), Running: uint32(t.running), Revision: t.revision,
		Gpus: uint32(held.GPUs), Services: uint32(t.Services), Requested: held.Message(),
		MaxGpus: limitOf(t.settings.Quota.GPUs), MaxServices: limitOf(t.settings.Quota.Services), BacklogBytes: uint64(c.jobs.Held.BytesOf(t.Name)),
	}
}

// SetTenant saves a tenant's settings.
func (c *Core) SetTenant(caller string, request *pb.SetRequest) (*pb.TenantInfo, error) {
	save, err := c.tenantEdit(caller, request)
	if err == nil && len(c.tenants.lookUp(request.Name).saved) == 0 {
		err = c.roomForTenants(1)
	}
	if err != nil {
		return nil, err
	}
	save()
	return c.ShowTenant(request.Name)
}

func (c *Core) roomForTenants(more int) error {
	if more > 0 && c.tenants.configured+more > limits.Tenants {
		return api.Errorf(api.ErrFull, "queue %s has %d tenants with settings, and the limit is %d: use `muster tenant remove`", c.config.Queue, c.tenants.configured, limits.Tenants)
	}
	return nil
}

func (c *Core) tenantEdit(caller string, request *pb.SetRequest) (edit, error) {
	name := cmp.Or(request.Name, api.DefaultTenant)
	if err := limits.CheckText("tenant", name, limits.Tenant); err != nil {
		return nil, api.Invalid(err)
	}
	old := c.tenants.lookUp(name)
	saved := copyOf(old.saved)
	err := applyChanges(request.Changes, func(change *pb.Change) error { return settings.Tenants.Apply(saved, change) })
	changed := differ(saved, old.saved)
	if err = cmp.Or(err, checkRevision(request, old.revision, changed)); err != nil {
		return nil, err
	}
	return func() {
		t := c.tenants.named(name)
		c.tenants.setSaved(t, saved, nextRevision(t.revision, changed))
		c.applyTenant(t)
		c.tenants.save(t)
		c.ahead.outdated = true
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Tenant: name, Detail: describeChanges(request.Changes, nil)})
	}, nil
}

// ListTenants returns a page of the tenants that have settings or recent jobs.
func (c *Core) ListTenants(request *pb.PageRequest) *pb.TenantList {
	list := &pb.TenantList{}
	list.Tenants, list.Next = page(request, func(t *tenant) *pb.TenantInfo { return c.tenantInfo(t) }, func(yield func(string, *tenant) bool) {
		c.tenants.after(request.After, func(t *tenant) bool { return yield(t.Name, t) })
	})
	return list
}
