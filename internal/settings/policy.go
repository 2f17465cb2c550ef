package settings

import (
	"maps"
	"time"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// Policy is how a job type is scheduled. A zero limit means that there is none.
type Policy struct {
	Enabled              bool
	ExclusiveGroup       string
	DetectionInterval    time.Duration
	DetectionSchedule    string
	DetectionTimeZone    string
	DetectionTimeout     time.Duration
	MaxRuntime           time.Duration
	MaxJobsPerDetection  int
	DedupeCooldown       time.Duration
	GlobalConcurrency    int
	PerWorkerConcurrency int
	KeyConcurrency       int
	KeyOrdered           bool
	RateLimit            Rate
	ExecutionTimeout     time.Duration
	StopTimeout          time.Duration
	RetryLimit           int
	RetryBackoff         time.Duration
	RetryBackoffMax      time.Duration
	MaxInterruptions     int
	AcceptanceTimeout    time.Duration
	ProgressTimeout      time.Duration
	OnFailure            string
	Nodes, GPUs          int
	Request              Amounts
	GangTimeout          time.Duration
	Quota, TenantQuota   Quota
}

// DefaultStopTimeout is also what a worker allows that does not know the setting.
const DefaultStopTimeout = 5 * time.Second

// Inherit is the on_failure of a type that goes by its queue's.
const Inherit = "inherit"

// Policies is the table of a job type's settings.
var Policies = Table[Policy]{
	field("enabled", "true", "False pauses the type: nothing is detected or started, and submitted jobs wait.",
		func(p *Policy) *bool { return &p.Enabled }, boolean).opens("Turns"),
	field("exclusive_group", "none", "Types in one group take turns, a whole run at a time.",
		func(p *Policy) *string { return &p.ExclusiveGroup }, optionalText(checkGroup)),
	field("detection_interval", "30m", "From the start of one detection to the next. The first is at once.",
		func(p *Policy) *time.Duration { return &p.DetectionInterval }, duration(10*time.Millisecond)).opens("Detection"),
	field("detection_schedule", "none", "A cron expression that replaces the interval.",
		func(p *Policy) *string { return &p.DetectionSchedule }, optionalText(checkCron)),
	field("detection_time_zone", "UTC", "The time zone of that expression.",
		func(p *Policy) *string { return &p.DetectionTimeZone }, optionalText(checkZone)),
	field("detection_timeout", "45s", "A detection that takes longer fails.",
		func(p *Policy) *time.Duration { return &p.DetectionTimeout }, duration(10*time.Millisecond)),
	field("job_type_max_runtime", "30m in a group, else none", "For one run: its detection and all its jobs. What remains is then canceled.",
		func(p *Policy) *time.Duration { return &p.MaxRuntime }, timeLimit).derived(inGroup("30m")),
	field("max_jobs_per_detection", "1000", "New jobs in one run. A run that is cut is followed by another.",
		func(p *Policy) *int { return &p.MaxJobsPerDetection }, count(1)),
	field("dedupe_cooldown", "none", "How long proposals are passed over after a job with their key has run and ended.",
		func(p *Policy) *time.Duration { return &p.DedupeCooldown }, timeLimit),
	field("global_execution_concurrency", "1 in a group, else 0", "Jobs at once on all workers. With 0, only slots limit them.",
		func(p *Policy) *int { return &p.GlobalConcurrency }, countLimit).derived(inGroup("1")).opens("Limits"),
	field("per_worker_execution_concurrency", "1 in a group, else 0", "Jobs at once on one worker. With 0, only slots limit them.",
		func(p *Policy) *int { return &p.PerWorkerConcurrency }, countLimit).derived(inGroup("1")),
	field("key_concurrency", "0", "Jobs at once with the same concurrency key. 0 is no limit.",
		func(p *Policy) *int { return &p.KeyConcurrency }, countLimit),
	field("key_ordered", "false", "Jobs with the same concurrency key run one at a time, in the order of submission, through retries too.",
		func(p *Policy) *bool { return &p.KeyOrdered }, boolean),
	field("rate_limit", "none", "Starts in any window of that length, such as 10/1m.",
		func(p *Policy) *Rate { return &p.RateLimit }, rate(false)),
	field("execution_timeout", "none", "An attempt that takes longer fails.",
		func(p *Policy) *time.Duration { return &p.ExecutionTimeout }, timeLimit).opens("Timeouts and retries"),
	field("stop_timeout", DefaultStopTimeout.String(), "How long a job gets to save its work once it is told to stop, before it is killed.",
		func(p *Policy) *time.Duration { return &p.StopTimeout }, duration(time.Millisecond)),
	field("retry_limit", "0", "How often a failed job runs again.",
		func(p *Policy) *int { return &p.RetryLimit }, allowance),
	field("retry_backoff", "5s", "The wait before a retry.",
		func(p *Policy) *time.Duration { return &p.RetryBackoff }, duration(0)),
	field("retry_backoff_max", "the same as retry_backoff", "If larger, the wait doubles up to this, with jitter.",
		func(p *Policy) *time.Duration { return &p.RetryBackoffMax }, duration(0)).
		derived(func(p *Policy) string { return p.RetryBackoff.String() }),
	field("max_interruptions", "3", "How often a job runs again after losing its worker. This spends no retry.",
		func(p *Policy) *int { return &p.MaxInterruptions }, allowance),
	field("acceptance_timeout", "10s", "A job that its worker has not accepted by then goes to another. Time on a slow link does not count.",
		func(p *Policy) *time.Duration { return &p.AcceptanceTimeout }, duration(100*time.Millisecond)),
	field("progress_timeout", "24h", "A job that has reported progress, and then none for this long, is stale.",
		func(p *Policy) *time.Duration { return &p.ProgressTimeout }, timeLimit),
	field("on_failure", Inherit, "The type of the job that is made when this type fails. With inherit it is the queue's, and with none no job is made.",
		func(p *Policy) *string { return &p.OnFailure }, optionalText(checkHook)),
	field("nodes", "0", "Workers for a job that does not say. With 0 it is no gang.",
		func(p *Policy) *int { return &p.Nodes }, between(0, limits.Nodes)).opens("What a job needs"),
	field("gpus", "0", "GPUs on each worker, for a job that does not say.",
		func(p *Policy) *int { return &p.GPUs }, between(0, limits.GPUs)),
	field("cpus", "0", "CPUs on each worker, such as 2.5, for a job that does not say.",
		func(p *Policy) *float64 { return &p.Request.CPUs }, cpus),
	field("memory", "0", "Memory on each worker, such as 16GiB, for a job that does not say.",
		func(p *Policy) *uint64 { return &p.Request.Memory }, memory),
	field("resources", "none", "Named resources on each worker, such as licence=1,disk=200. A job can change each.",
		func(p *Policy) *map[string]uint32 { return &p.Request.Named }, named),
	field("gang_timeout", "1m", "A gang whose members have not all accepted by then is released, and tried again.",
		func(p *Policy) *time.Duration { return &p.GangTimeout }, duration(100*time.Millisecond)),
	field("max_gpus", "unlimited", "GPUs that the type's jobs hold at once.",
		func(p *Policy) *int { return &p.Quota.GPUs }, allowance).opens("Quotas"),
	field("max_cpus", "unlimited", "CPUs that the type's jobs hold at once.",
		func(p *Policy) *float64 { return &p.Quota.CPUs }, orUnlimited(cpus, Boundless)),
	field("max_memory", "unlimited", "Memory that the type's jobs hold at once.",
		func(p *Policy) *uint64 { return &p.Quota.Memory }, orUnlimited(memory, Boundless)),
	field("max_resources", "none", "Named resources that the type's jobs hold at once, such as licence=5.",
		func(p *Policy) *map[string]uint32 { return &p.Quota.Named }, named),
	field("max_services", "unlimited", "Services of the type at once.",
		func(p *Policy) *int { return &p.Quota.Services }, allowance),
	field("max_gpus_per_tenant", "unlimited", "GPUs that one tenant's jobs of the type hold at once.",
		func(p *Policy) *int { return &p.TenantQuota.GPUs }, allowance),
	field("max_cpus_per_tenant", "unlimited", "CPUs that one tenant's jobs of the type hold at once.",
		func(p *Policy) *float64 { return &p.TenantQuota.CPUs }, orUnlimited(cpus, Boundless)),
	field("max_memory_per_tenant", "unlimited", "Memory that one tenant's jobs of the type hold at once.",
		func(p *Policy) *uint64 { return &p.TenantQuota.Memory }, orUnlimited(memory, Boundless)),
	field("max_resources_per_tenant", "none", "Named resources that one tenant's jobs of the type hold at once, such as licence=5.",
		func(p *Policy) *map[string]uint32 { return &p.TenantQuota.Named }, named),
	field("max_services_per_tenant", "unlimited", "One tenant's services of the type at once.",
		func(p *Policy) *int { return &p.TenantQuota.Services }, allowance),
}

// Described returns the policy defaults of a descriptor, with those that follow from its being a service.
func Described(descriptor *pb.Descriptor) map[string]string {
	if !descriptor.GetService() {
		return descriptor.GetPolicy()
	}
	policy := map[string]string{
		"retry_limit": "unlimited", "max_interruptions": "unlimited", "retry_backoff": "1s", "retry_backoff_max": "1m", "progress_timeout": "none",
	}
	maps.Copy(policy, descriptor.Policy)
	return policy
}

func inGroup(value string) func(*Policy) string {
	return func(p *Policy) string {
		if p.ExclusiveGroup == "" {
			return "none"
		}
		return value
	}
}

func checkGroup(name string) error { return subjects.CheckName("group", name) }

func checkHook(name string) error { return subjects.CheckName("job type", name) }

// checkCron is lenient, since stored settings and the workers of release 1 pass through it too.
func checkCron(expression string) error {
	_, err := ParseStoredCron(expression, "")
	return err
}

func checkZone(name string) error {
	_, err := TimeZone(name)
	return err
}
