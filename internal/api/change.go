package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A JobChange gives waiting jobs other options.
type JobChange struct {
	// given has the new values. Those of a mapping are added to the job's, once the names in removed are gone.
	given   *pb.NewJob
	keys    []string
	removed map[string][]string
}

// changeable are the options that do not say which job it is, or whose.
var changeable = []string{
	"priority", "at", "delay", "expire", "tags", "require", "prefer", "nodes", "gpus", "cpus", "memory", "resources", "execution_timeout", "retry_limit",
}

// everyName stands among the removed names for all of them.
const everyName = ""

// ParseJobChange takes the keys of options, and such as tags.NAME for one name of a mapping. null takes a value away.
func ParseJobChange(changes []*pb.Change) (*JobChange, error) {
	if len(changes) == 0 {
		return nil, fmt.Errorf("say what to change, such as priority=5; the options are %s", strings.Join(changeable, ", "))
	}
	c, given := &JobChange{removed: map[string][]string{}}, &Options{}
	for _, change := range changes {
		if err := c.read(given, change); err != nil {
			return nil, fmt.Errorf("%.80s: %w", change.Key, err)
		}
	}
	if slices.Contains(c.keys, "at") && slices.Contains(c.keys, "delay") {
		return nil, errors.New("a job takes a delay or a time, not both")
	}
	var err error
	if c.given, err = JobOf(given); err != nil {
		return nil, err
	}
	return c, checkWork(c.given)
}

func (c *JobChange) read(given *Options, change *pb.Change) error {
	key, name, named := strings.Cut(change.Key, ".")
	if key == "tag" || key == "resource" {
		key += "s"
	}
	value := json.RawMessage(strings.TrimSpace(change.Value))
	switch c.keys = append(c.keys, key); {
	case !slices.Contains(changeable, key) || named && !options[key].mapping:
		return fmt.Errorf("that cannot be changed; these can: %s%s", strings.Join(changeable, ", "), spelling.Suggest(key, slices.Values(changeable)))
	case named && name == "":
		return errors.New("a name must follow the dot")
	case !json.Valid(value):
		return fmt.Errorf("%.80q is not JSON", value)
	case string(value) == "null":
		c.removed[key] = append(c.removed[key], name)
		return nil
	case named:
		value = json.RawMessage("{" + wire.Quote(name) + ":" + string(value) + "}")
	}
	return SetOptionJSON(given, key, value, time.UTC)
}

// MovesStart reports whether it says when jobs may start.
func (c *JobChange) MovesStart() bool {
	return slices.Contains(c.keys, "at") || slices.Contains(c.keys, "delay")
}

// Apply returns a spec as it would be. The old one is left alone.
func (c *JobChange) Apply(old *pb.JobSpec, now int64) (*pb.JobSpec, error) {
	spec, given := proto.CloneOf(old), c.given
	o := cmp.Or(spec.Options, &pb.JobOptions{})
	stored := cmp.Or(StoredOptions(given, now), &pb.JobOptions{})
	for _, key := range c.keys {
		switch key {
		case "priority":
			spec.Priority = given.Priority
		case "at", "delay":
			o.NotBefore = stored.NotBefore
		case "expire":
			o.ExpiresAt = stored.ExpiresAt
		case "tags":
			o.Tags = merged(without(o.Tags, c.removed[key]), given.Tags)
		case "require":
			o.Require = merged(without(o.Require, c.removed[key]), given.Require)
		case "prefer":
			o.Prefer = merged(without(o.Prefer, c.removed[key]), given.Prefer)
		case "resources":
			o.Resources = merged(without(o.Resources, c.removed[key]), given.Resources)
		case "nodes":
			o.Nodes = given.Nodes
		case "gpus":
			o.Gpus = given.Gpus
		case "cpus":
			o.Cpus = given.Cpus
		case "memory":
			o.Memory = given.Memory
		case "execution_timeout":
			o.ExecutionTimeout = given.ExecutionTimeout
		case "retry_limit":
			o.RetryLimit = given.RetryLimit
		}
	}
	if spec.Options = o; proto.Size(o) == 0 {
		spec.Options = nil
	}
	return spec, cmp.Or(limits.CheckTags(o.Tags), limits.CheckLabels(o.Require), limits.CheckLabels(o.Prefer), spelling.CheckResources(o.Resources))
}

func without[V any](pairs map[string]V, names []string) map[string]V {
	if slices.Contains(names, everyName) {
		return nil
	}
	pairs = maps.Clone(pairs)
	for _, name := range names {
		delete(pairs, name)
	}
	return pairs
}

// StoredOptions are those of a job that is made now. They are nil for one that has none, as most do.
func StoredOptions(job *pb.NewJob, now int64) *pb.JobOptions {
	var notBefore, expiresAt int64
	if delay := job.Delay.AsDuration(); delay > 0 {
		notBefore = now + int64(delay)
	} else if job.At != nil {
		notBefore = job.At.AsTime().UnixNano()
	}
	if job.Expire != nil {
		expiresAt = now + int64(job.Expire.AsDuration())
	}
	trace := wire.CleanTrace(job.Trace)
	asks := len(job.Require)+len(job.Resources) > 0 || job.Nodes > 0 || job.Gpus != nil || job.Cpus != nil || job.Memory != nil
	if notBefore == 0 && trace == nil && job.DedupeKey == "" && job.ConcurrencyKey == "" && !asks && !hasNewOptions(job) {
		return nil
	}
	return &pb.JobOptions{
		DedupeKey: job.DedupeKey, NotBefore: notBefore, ConcurrencyKey: job.ConcurrencyKey, Require: job.Require, Trace: trace,
		Nodes: job.Nodes, Gpus: job.Gpus, Cpus: job.Cpus, Memory: job.Memory, Resources: job.Resources, OnDuplicate: job.OnDuplicate,
		ExpiresAt: expiresAt, Prefer: job.Prefer, Tags: job.Tags, ExecutionTimeout: job.ExecutionTimeout, RetryLimit: job.RetryLimit,
	}
}
