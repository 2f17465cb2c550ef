package api

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/muster/muster/proto/muster/v1"
)

// Options are what a job can be given besides its type and payload, wherever it is made.
// Each is as the field of that name in client.NewJob.
type Options struct {
	Tenant string
	// Priority is nil to leave it to the job's parent or pipeline.
	Priority         *int
	Tags             map[string]string
	Batch            string
	DedupeKey        string
	OnDuplicate      OnDuplicate
	Delay            time.Duration
	At               time.Time
	Expire           time.Duration
	ConcurrencyKey   string
	Require          map[string]string
	Prefer           map[string]string
	Nodes            int
	GPUs             int
	CPUs             float64
	Memory           int64
	Resources        map[string]int
	ExecutionTimeout time.Duration
	RetryLimit       *int
}

// OnDuplicate says what a new job does when a live one has its dedupe key: "drop", "replace" or "follow".
type OnDuplicate string

// When says when a step or a then child runs: "completed", "always" or "failed".
type When string

// enumOf reads the word of an enum's value, and takes "" for none.
func enumOf(what, word, prefix string, values map[string]int32, choices string) (int32, error) {
	n := values[prefix+strings.ToUpper(word)]
	if n == 0 && word != "" {
		return 0, fmt.Errorf("%s is %s, and not %.80q", what, choices, word)
	}
	return n, nil
}

// WhenToProto takes "" for the default.
func WhenToProto(when When) (pb.When, error) {
	n, err := enumOf("when", string(when), "WHEN_", pb.When_value, "completed, always or failed")
	return pb.When(n), err
}

// JobOf makes a job with some options, and no type or payload. It leaves the rest of the checks to CheckJob.
func JobOf(o *Options) (_ *pb.NewJob, err error) {
	job := &pb.NewJob{
		Tenant: o.Tenant, Tags: o.Tags, Batch: o.Batch, DedupeKey: o.DedupeKey, ConcurrencyKey: o.ConcurrencyKey, Require: o.Require, Prefer: o.Prefer,
		Delay: unlessZero(o.Delay), Expire: unlessZero(o.Expire),
	}
	if o.Priority != nil {
		if job.Priority = int32(*o.Priority); int(job.Priority) != *o.Priority {
			return nil, fmt.Errorf("the priority %d does not fit in 32 bits", *o.Priority)
		}
	}
	if o.OnDuplicate != "" {
		rule, err := enumOf("on_duplicate", string(o.OnDuplicate), "ON_DUPLICATE_", pb.OnDuplicate_value, "drop, replace or follow")
		if job.OnDuplicate = pb.OnDuplicate(rule); err != nil {
			return nil, err
		}
	}
	if !o.At.IsZero() {
		job.At = timestamppb.New(o.At)
	}
	// What is out of range stays so.
	if job.Nodes = uint32(min(uint(o.Nodes), math.MaxUint32)); o.GPUs != 0 {
		job.Gpus = new(uint32(min(max(o.GPUs, 0), math.MaxInt32)))
	}
	if o.CPUs != 0 {
		job.Cpus = new(max(o.CPUs, 0))
	}
	if o.Memory != 0 {
		job.Memory = new(uint64(max(o.Memory, 0)))
	}
	if o.ExecutionTimeout != 0 {
		job.ExecutionTimeout = durationpb.New(max(o.ExecutionTimeout, 0))
	}
	if o.RetryLimit != nil {
		if job.RetryLimit = new(uint32(min(*o.RetryLimit, math.MaxInt32))); *o.RetryLimit < 0 {
			return nil, errors.New("the retry limit cannot be negative")
		}
	}
	job.Resources, err = NamedToProto(o.Resources)
	return job, err
}

func unlessZero(d time.Duration) *durationpb.Duration {
	if d == 0 {
		return nil
	}
	return durationpb.New(d)
}

// OptionsToProto returns nil if there are none.
func OptionsToProto(o *Options) (*pb.Options, error) {
	if o == nil {
		return nil, nil
	}
	job, err := JobOf(o)
	if err != nil {
		return nil, err
	}
	options := &pb.Options{
		Tenant: job.Tenant, DedupeKey: job.DedupeKey, Delay: job.Delay, At: job.At, ConcurrencyKey: job.ConcurrencyKey, Require: job.Require,
		Nodes: job.Nodes, Gpus: job.Gpus, Cpus: job.Cpus, Memory: job.Memory, Resources: job.Resources, OnDuplicate: job.OnDuplicate,
		Expire: job.Expire, Prefer: job.Prefer, Tags: job.Tags, Batch: job.Batch, ExecutionTimeout: job.ExecutionTimeout, RetryLimit: job.RetryLimit,
	}
	if o.Priority != nil {
		options.Priority = &job.Priority
	}
	if proto.Size(options) == 0 {
		return nil, nil
	}
	return options, nil
}

// Override gives a job some options in place of its own, and returns it. Labels, tags and resources go by name.
func Override(job *pb.NewJob, o *pb.Options) *pb.NewJob {
	if o == nil {
		return job
	}
	if o.Priority != nil {
		job.Priority = *o.Priority
	}
	if o.Delay != nil || o.At != nil {
		job.Delay, job.At = o.Delay, o.At
	}
	job.Tenant, job.Batch, job.Expire = cmp.Or(o.Tenant, job.Tenant), cmp.Or(o.Batch, job.Batch), cmp.Or(o.Expire, job.Expire)
	job.DedupeKey, job.OnDuplicate = cmp.Or(o.DedupeKey, job.DedupeKey), cmp.Or(o.OnDuplicate, job.OnDuplicate)
	job.ConcurrencyKey, job.Nodes, job.Gpus = cmp.Or(o.ConcurrencyKey, job.ConcurrencyKey), cmp.Or(o.Nodes, job.Nodes), cmp.Or(o.Gpus, job.Gpus)
	job.Cpus, job.Memory, job.Resources = cmp.Or(o.Cpus, job.Cpus), cmp.Or(o.Memory, job.Memory), merged(job.Resources, o.Resources)
	job.Require, job.Prefer, job.Tags = merged(job.Require, o.Require), merged(job.Prefer, o.Prefer), merged(job.Tags, o.Tags)
	job.ExecutionTimeout, job.RetryLimit = cmp.Or(o.ExecutionTimeout, job.ExecutionTimeout), cmp.Or(o.RetryLimit, job.RetryLimit)
	return job
}

// merged changes neither map, and may return one of them.
func merged[V any](under, over map[string]V) map[string]V {
	switch {
	case len(over) == 0:
		return under
	case len(under) == 0:
		return over
	}
	both := maps.Clone(under)
	maps.Copy(both, over)
	return both
}
