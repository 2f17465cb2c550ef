package settings

import (
	"errors"
	"time"
)

// A Quota is how much may be in use at once. GPUs and Services may be Unlimited, and
// CPUs and Memory may be Boundless. A resource that it does not name has no limit.
type Quota struct {
	GPUs, Services int
	Amounts
}

// Queue is what can be set for a whole queue.
type Queue struct {
	MaxBacklog          int
	MaxBacklogBytes     uint64
	TenantBacklog       int
	Retention           time.Duration
	FailedRetention     time.Duration
	MaxFinished         int
	EventRetention      time.Duration
	MaxEvents           int
	Untracked           bool
	AgingRate           Rate
	StarvationThreshold time.Duration
	StarvationBoost     float64
	OnFailure           string
	Quota               Quota
}

// Queues is the table of a queue's settings.
var Queues = Table[Queue]{
	field("max_backlog", "2000000", "Live jobs. Past it, submits are refused and detections are cut.",
		func(q *Queue) *int { return &q.MaxBacklog }, count(1)).opens("What is kept"),
	field("max_backlog_bytes", "unlimited", "The size of the live jobs, such as 500MiB: their payloads, options and errors, their pipelines' results, and about 100 bytes for each.",
		func(q *Queue) *uint64 { return &q.MaxBacklogBytes }, backlogSize),
	field("max_backlog_per_tenant", "unlimited", "Live jobs of one tenant, unless it has a max_backlog of its own.",
		func(q *Queue) *int { return &q.TenantBacklog }, allowance),
	field("retention", "24h", "How long completed and canceled jobs are kept.",
		func(q *Queue) *time.Duration { return &q.Retention }, duration(time.Second)),
	field("failed_retention", "7d", "How long failed and stale jobs are kept.",
		func(q *Queue) *time.Duration { return &q.FailedRetention }, duration(time.Second)),
	field("max_finished", "1000000", "Finished jobs that are kept. Failed and stale ones get half of it, and so do the others. Each can use what the other leaves.",
		func(q *Queue) *int { return &q.MaxFinished }, count(1)),
	field("event_retention", "30d", "How long events are kept.",
		func(q *Queue) *time.Duration { return &q.EventRetention }, duration(time.Second)),
	field("max_events", "5000000", "Events that are kept. They are dropped a batch at a time.",
		func(q *Queue) *int { return &q.MaxEvents }, count(1)),
	field("tracked_jobs", "all", "Whether the queue's KV bucket has a key for each job: all or off. Only tools that read the bucket need them, and a queue is faster with off.",
		func(q *Queue) *bool { return &q.Untracked }, either("all", "off")),
	field("aging_rate", "1/10m", "Priority that a job gains by waiting. A bare number is for each second.",
		func(q *Queue) *Rate { return &q.AgingRate }, rate(true)).opens("Aging"),
	field("starvation_threshold", "1h", "A job that has waited this long gains the boost.",
		func(q *Queue) *time.Duration { return &q.StarvationThreshold }, timeLimit),
	field("starvation_boost", "10", "Priority that is added past the threshold.",
		func(q *Queue) *float64 { return &q.StarvationBoost }, number(0, 1e9)),
	field("on_failure", "none", "The type of the job that is made when a job fails, goes stale or expires, a detector starts failing, a service keeps crashing, or a tick is skipped.",
		func(q *Queue) *string { return &q.OnFailure }, optionalText(checkQueueHook)).opens("Failures"),
	field("max_gpus", "unlimited", "GPUs that the queue's jobs hold at once.",
		func(q *Queue) *int { return &q.Quota.GPUs }, allowance).opens("Quotas"),
	field("max_cpus", "unlimited", "CPUs that the queue's jobs hold at once.",
		func(q *Queue) *float64 { return &q.Quota.CPUs }, orUnlimited(cpus, Boundless)),
	field("max_memory", "unlimited", "Memory that the queue's jobs hold at once.",
		func(q *Queue) *uint64 { return &q.Quota.Memory }, orUnlimited(memory, Boundless)),
	field("max_resources", "none", "Named resources that the queue's jobs hold at once, such as licence=5.",
		func(q *Queue) *map[string]uint32 { return &q.Quota.Named }, named),
	field("max_services", "unlimited", "The queue's services at once.",
		func(q *Queue) *int { return &q.Quota.Services }, allowance),
}

func checkQueueHook(name string) error {
	if name == Inherit {
		return errors.New("only a type can inherit it: give a job type, or none")
	}
	return checkHook(name)
}

// Tenant is what can be set for one tenant.
type Tenant struct {
	Weight          float64
	MaxRunning      int
	MaxBacklog      int
	MaxBacklogBytes uint64
	Quota           Quota
}

// Tenants is the table of a tenant's settings.
var Tenants = Table[Tenant]{
	field("weight", "1", "The tenant's share of slot time, relative to the others that have work.",
		func(t *Tenant) *float64 { return &t.Weight }, number(0.001, 1e6)),
	field("max_running", "0", "The tenant's jobs at once, other than services. 0 is no limit.",
		func(t *Tenant) *int { return &t.MaxRunning }, countLimit),
	field("max_backlog", "0", "The tenant's live jobs. With 0, the queue's max_backlog_per_tenant applies.",
		func(t *Tenant) *int { return &t.MaxBacklog }, countLimit),
	field("max_backlog_bytes", "unlimited", "The size of the tenant's live jobs, such as 100MiB.",
		func(t *Tenant) *uint64 { return &t.MaxBacklogBytes }, backlogSize),
	field("max_gpus", "unlimited", "GPUs that the tenant's jobs hold at once.",
		func(t *Tenant) *int { return &t.Quota.GPUs }, allowance).opens("Quotas"),
	field("max_cpus", "unlimited", "CPUs that the tenant's jobs hold at once.",
		func(t *Tenant) *float64 { return &t.Quota.CPUs }, orUnlimited(cpus, Boundless)),
	field("max_memory", "unlimited", "Memory that the tenant's jobs hold at once.",
		func(t *Tenant) *uint64 { return &t.Quota.Memory }, orUnlimited(memory, Boundless)),
	field("max_resources", "none", "Named resources that the tenant's jobs hold at once, such as licence=5.",
		func(t *Tenant) *map[string]uint32 { return &t.Quota.Named }, named),
	field("max_services", "unlimited", "The tenant's services at once.",
		func(t *Tenant) *int { return &t.Quota.Services }, allowance),
}
