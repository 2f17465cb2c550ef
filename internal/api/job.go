package api

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// DefaultTenant has the jobs that name no tenant.
const DefaultTenant = "default"

// CheckJob returns an error unless a job can be submitted.
func CheckJob(job *pb.NewJob) error {
	if err := subjects.CheckName("job type", job.Type); err != nil {
		return err
	}
	if job.Id != "" {
		if err := subjects.CheckID(job.Id); err != nil {
			return err
		}
	}
	return checkWork(job)
}

func checkWork(job *pb.NewJob) error {
	switch {
	case job.Nodes > limits.Nodes || job.GetGpus() > limits.GPUs:
		return fmt.Errorf("a job takes at most %d nodes, and %d GPUs on each", limits.Nodes, limits.GPUs)
	case job.Delay != nil && job.At != nil:
		return errors.New("a job takes a delay or a time, not both")
	case outOfRange(job.Delay, 0):
		return errors.New("the delay must be from 0 to 50 years")
	case outOfRange(job.Expire, 1):
		return errors.New("expire must be over 0, and at most 50 years")
	case outOfRange(job.ExecutionTimeout, 0):
		return errors.New("the execution timeout must be from 0 to 50 years")
	case job.GetRetryLimit() > math.MaxInt32:
		return errors.New("the retry limit does not fit in 31 bits")
	case job.OnDuplicate < 0 || job.OnDuplicate > pb.OnDuplicate_ON_DUPLICATE_FOLLOW:
		return errors.New("on_duplicate is drop, replace or follow")
	case job.OnDuplicate > pb.OnDuplicate_ON_DUPLICATE_DROP && job.DedupeKey == "":
		return fmt.Errorf("on_duplicate=%s needs a dedupe key, which says what a duplicate is", job.OnDuplicate.Word())
	case job.Batch != "" && CheckBatchName(job.Batch) != nil:
		return CheckBatchName(job.Batch)
	case job.At != nil && (job.At.CheckValid() != nil || job.At.Seconds < 0 || job.At.AsTime().Year() > 2200):
		return fmt.Errorf("the time %s is not between 1970 and 2200", job.At.AsTime().Format(time.DateOnly))
	}
	return cmp.Or(
		limits.CheckJSON("payload", cmp.Or(job.Payload, "{}"), limits.Payload),
		limits.CheckText("tenant", job.Tenant, limits.Tenant),
		limits.CheckText("dedupe key", job.DedupeKey, limits.Key),
		limits.CheckText("concurrency key", job.ConcurrencyKey, limits.Key),
		limits.CheckLabels(job.Require), limits.CheckLabels(job.Prefer), limits.CheckTags(job.Tags),
		CheckResources(&pb.Resources{Cpus: job.GetCpus(), Memory: job.GetMemory(), Named: job.Resources}),
	)
}

// ProposedJob is the job that a proposal would make, with no type.
func ProposedJob(p *pb.Proposal) *pb.NewJob {
	job := Override(&pb.NewJob{Payload: p.Payload}, p.Options)
	job.Tenant, job.Priority, job.DedupeKey = cmp.Or(p.Tenant, job.Tenant), cmp.Or(p.Priority, job.Priority), cmp.Or(p.DedupeKey, job.DedupeKey)
	return job
}

// CheckProposal returns an error unless a proposal can become a job. One with no dedupe key is given one later.
func CheckProposal(p *pb.Proposal) error {
	job := ProposedJob(p)
	job.DedupeKey = cmp.Or(job.DedupeKey, "payload")
	return checkWork(job)
}

// CheckBatchName returns an error unless a batch can be given a name.
func CheckBatchName(name string) error {
	if kind, _ := SplitBatchName(name); kind != pb.BatchKind_BATCH_KIND_UNSPECIFIED {
		return fmt.Errorf("%.130q cannot be a batch's name, since what comes before its colon is a kind of batch", name)
	}
	if subjects.CheckID(name) != nil {
		return fmt.Errorf("%.130q cannot be a batch's name: use up to 128 bytes of printable text with no spaces", name)
	}
	return nil
}

func outOfRange(d *durationpb.Duration, least time.Duration) bool {
	return d != nil && (d.AsDuration() < least || d.AsDuration() > spelling.MaxDuration)
}
