package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An ask is what a job says that it needs. Where it is silent, its type's policy speaks.
type ask struct {
	require map[string]string
	nodes   uint32
	gpus    *uint32
}

func askIn(job *pb.NewJob) ask { return ask{job.Require, job.Nodes, job.Gpus} }

func askOf(options *pb.JobOptions) ask {
	if options == nil {
		return ask{}
	}
	return ask{options.Require, options.Nodes, options.Gpus}
}

func (a ask) empty() bool { return len(a.require) == 0 && a.nodes == 0 && a.gpus == nil }

func (a ask) routeName() string {
	if a.empty() {
		return ""
	}
	name := fmt.Appendf(nil, " %d", a.nodes)
	if a.gpus != nil {
		name = fmt.Appendf(name, " %d", *a.gpus)
	}
	for _, label := range slices.Sorted(maps.Keys(a.require)) {
		name = fmt.Appendf(name, "%q%q", label, a.require[label])
	}
	return string(name)
}

// A demand is what a job takes: on each of its workers, a slot and some GPUs.
type demand struct {
	// nodes is 0 for a job that is no gang.
	nodes, gpus int
	service     bool
}

// demandOf takes nil for a type that is not known yet.
func demandOf(kind *jobType, asked ask) demand {
	var d demand
	if kind != nil {
		d = demand{kind.policy.Nodes, kind.policy.GPUs, kind.service()}
	}
	if d.nodes = cmp.Or(int(asked.nodes), d.nodes); asked.gpus != nil {
		d.gpus = int(*asked.gpus)
	}
	return d
}

func (r *route) demand() demand { return demandOf(r.kind, r.ask) }

// heldBy goes by the record, since the policy may have changed.
func heldBy(record *pb.Attempt) demand {
	return demand{len(record.Gang.GetMembers()), int(record.Gpus), record.Service}
}

func (d demand) workers() int { return max(d.nodes, 1) }

func (d demand) allGPUs() int { return d.workers() * d.gpus }

// large reports whether smaller jobs could take what it needs, a piece at a time.
func (d demand) large() bool { return d.nodes > 1 || d.gpus > 1 }

func (d demand) String() string {
	text := spelling.Count(d.workers(), "worker")
	if d.gpus > 0 {
		text += " with " + spelling.Count(d.gpus, "GPU")
	}
	if d.gpus > 0 && d.nodes > 1 {
		text += " each"
	}
	return text
}
