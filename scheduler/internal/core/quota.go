package core

import (
	"fmt"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// quotas count GPUs and services, for current attempts.
type quotas struct {
	usage map[scope]usage
	// overQuota has the lanes that their tenants' own quotas hold back. They are tried again once any has eased.
	overQuota []*lane
	eased     bool
}

// A scope is whose use a quota limits. With neither a type nor a tenant, that is the queue's.
type scope struct {
	kind   *jobType
	tenant *tenant
}

// scopesOf goes from the narrowest to the widest. Either argument may be nil.
func scopesOf(kind *jobType, t *tenant) []scope {
	switch {
	case t == nil:
		return []scope{{kind: kind}, {}}
	case kind == nil:
		return []scope{{tenant: t}, {}}
	}
	return []scope{{kind, t}, {tenant: t}, {kind: kind}, {}}
}

type usage struct{ gpus, services, serviceGPUs int }

func (u usage) plus(d demand, times int) usage {
	if u.gpus += times * d.allGPUs(); d.service {
		u.services, u.serviceGPUs = u.services+times, u.serviceGPUs+times*d.allGPUs()
	}
	return u
}

// lasting is what stays in use when all but the services have ended.
func (u usage) lasting() usage { return usage{u.serviceGPUs, u.services, u.serviceGPUs} }

type quota settings.Quota

func (q quota) allowsGPUs(used usage, d demand) bool {
	return d.gpus == 0 || used.gpus+d.allGPUs() <= q.GPUs
}

func (q quota) allows(used usage, d demand) bool {
	return q.allowsGPUs(used, d) && (!d.service || used.services < q.Services)
}

func (c *Core) quotaOf(s scope) quota {
	switch {
	case s.kind != nil && s.tenant != nil:
		return quota(s.kind.policy.TenantQuota)
	case s.tenant != nil:
		return quota(s.tenant.settings.Quota)
	case s.kind != nil:
		return quota(s.kind.policy.Quota)
	}
	return quota(c.settings.Quota)
}

func (d demand) underQuotas() bool { return d.gpus > 0 || d.service }

func (c *Core) useQuotas(l *lane, held demand, times int) {
	if !held.underQuotas() {
		return
	}
	for _, s := range scopesOf(l.route.kind, l.tenant) {
		if c.usage[s] = c.usage[s].plus(held, times); c.usage[s] == (usage{}) {
			delete(c.usage, s)
		}
	}
	c.eased = c.eased || times < 0
}

// roomIn counts what reservations have claimed as used.
func (c *Core) roomIn(s scope, d demand) bool {
	used := c.usage[s]
	used.gpus += c.reservations.gpus[s]
	return c.quotaOf(s).allows(used, d)
}

func (c *Core) roomInQuotas(kind *jobType, t *tenant, d demand) bool {
	return !d.underQuotas() || !slices.ContainsFunc(scopesOf(kind, t), func(s scope) bool { return !c.roomIn(s, d) })
}

// withinQuota is asked at a job's turn. The first time that the job is not, there is an event.
func (c *Core) withinQuota(j *job) bool {
	within := c.roomInQuotas(j.kind, j.lane.tenant, j.lane.route.demand())
	if !within && !j.toldOfQuota {
		j.toldOfQuota = true
		c.jobEvent(j, pb.EventKind_EVENT_KIND_QUOTA_EXCEEDED, "", c.whyOverQuota(j))
	}
	return within
}

func (c *Core) retryOverQuota() {
	if !c.eased {
		return
	}
	lanes := c.overQuota
	c.overQuota, c.eased = nil, false
	for _, l := range lanes {
		l.aside = nil
		c.placeLane(l)
	}
}

// beyondQuota returns an error for a job that would be over a quota even by itself.
func (c *Core) beyondQuota(typeName, tenantName string, asked ask) error {
	kind := c.types[typeName]
	d := demandOf(kind, asked)
	if !d.underQuotas() {
		return nil
	}
	for _, s := range scopesOf(kind, c.lookUpTenant(tenantName)) {
		if !c.quotaOf(s).allows(usage{}, d) {
			return api.Errorf(api.ErrInvalid, "it can never fit a quota: %s", c.describeQuota(s, usage{}, d))
		}
	}
	return nil
}

// admit is beyondQuota for a caller's request, whose refusal is an event.
func (c *Core) admit(caller, typeName, tenantName string, asked ask) error {
	err := c.beyondQuota(typeName, tenantName, asked)
	if err != nil {
		c.emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_QUOTA_EXCEEDED, Actor: caller, Type: typeName, Tenant: tenantName, Detail: err.Error()})
	}
	return err
}

// whyOverQuota is "" for a job that no quota holds back.
func (c *Core) whyOverQuota(j *job) string {
	l, d := j.lane, j.lane.route.demand()
	for _, s := range scopesOf(j.kind, l.tenant) {
		if !c.quotaOf(s).allows(c.usage[s], d) {
			return c.describeQuota(s, c.usage[s], d)
		}
	}
	for _, s := range scopesOf(j.kind, l.tenant) {
		for _, older := range c.reservations.lanes {
			if older == l {
				break
			}
			if !c.roomIn(s, d) && older.route.demand().gpus > 0 && slices.Contains(scopesOf(older.route.kind, older.tenant), s) {
				return fmt.Sprintf("what is left of its quota of GPUs is reserved for job %s, which needs %d", older.best().id, older.route.demand().allGPUs())
			}
		}
	}
	return ""
}

func (c *Core) describeQuota(s scope, used usage, d demand) string {
	q := c.quotaOf(s)
	key, asks, limit, inUse := "max_gpus", spelling.Count(d.allGPUs(), "GPU"), q.GPUs, used.gpus
	if q.allowsGPUs(used, d) {
		key, asks, limit, inUse = "max_services", "1 service", q.Services, used.services
	}
	owner, command := "queue "+c.config.Queue, "queue set"
	switch {
	case s.kind != nil:
		if owner, command = "the type "+s.kind.name, "type set "+s.kind.name; s.tenant != nil {
			key += "_per_tenant"
		}
	case s.tenant != nil:
		owner, command = fmt.Sprintf("tenant %q", s.tenant.name), tenantSet(s.tenant.name)
	}
	text := fmt.Sprintf("it asks for %s, and the %s of %s is %d", asks, key, owner, limit)
	if inUse > 0 {
		text += fmt.Sprintf(", with %d in use", inUse)
	}
	return fmt.Sprintf("%s: raise it with `muster %s %s=N`", text, command, key)
}
