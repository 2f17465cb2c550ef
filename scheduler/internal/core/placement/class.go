package placement

import (
	"fmt"
	"math/bits"
	"strconv"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// A Need is what a job takes.
type Need struct {
	// Nodes is 0 for a job that is no gang.
	Nodes int
	// Each is what it takes on each of its workers, with one slot or one service slot.
	Each          resource.Vector
	unlistedNeeds bool
}

// OnWorker is what an attempt takes of one worker.
func OnWorker(service bool, gpus uint32, request *pb.Resources) (each resource.Vector) {
	if request != nil {
		each = resource.OfMessage(request)
	}
	if each.GPUs, each.Slots = int64(gpus), 1; service {
		each.Slots, each.ServiceSlots = 0, 1
	}
	return each
}

// Workers is how many it takes.
func (n *Need) Workers() int { return max(n.Nodes, 1) }

// Service reports whether it takes service slots.
func (n *Need) Service() bool { return n.Each.ServiceSlots > 0 }

func (n *Need) slot() resource.Name {
	if n.Service() {
		return resource.ServiceSlots
	}
	return resource.Slots
}

// Total is what it takes of a quota. A service counts once, on however many workers.
func (n *Need) Total() resource.Vector {
	total := n.Each
	total.Add(&n.Each, n.Workers()-1)
	total.ServiceSlots = n.Each.ServiceSlots
	return total
}

// An Ask is what a job says that it needs. Where it is silent, its type's defaults apply.
type Ask struct {
	Labels map[string]string
	Nodes  uint32
	GPUs   *uint32
	CPUs   *float64
	Memory *uint64
	Named  map[string]uint32
	// Retry is set for a job that has failed before.
	Retry bool
	// UnlistedNeeds is set for one that only a worker with ListsNeeds can run.
	UnlistedNeeds bool
	Batches       BatchLimits
}

// AskIn reads a job that is being submitted.
func AskIn(job *pb.NewJob) Ask {
	return Ask{Labels: job.Require, Nodes: job.Nodes, GPUs: job.Gpus, CPUs: job.Cpus, Memory: job.Memory, Named: job.Resources}
}

// AskOf reads a job that has been.
func AskOf(options *pb.JobOptions) Ask {
	if options == nil {
		return Ask{}
	}
	return Ask{Labels: options.Require, Nodes: options.Nodes, GPUs: options.Gpus, CPUs: options.Cpus, Memory: options.Memory, Named: options.Resources}
}

// Silent reports whether it leaves everything to the type.
func (a *Ask) Silent() bool {
	return len(a.Labels) == 0 && a.Nodes == 0 && a.GPUs == nil && !a.HasAmounts()
}

// HasAmounts reports whether it speaks of CPUs, memory or named resources.
func (a *Ask) HasAmounts() bool { return a.CPUs != nil || a.Memory != nil || len(a.Named) > 0 }

// Size is the CPUs and memory that it gives.
func (a *Ask) Size() (size resource.Size) {
	if a.CPUs != nil {
		size.CPUs = resource.Thousandths(*a.CPUs)
	}
	if a.Memory != nil {
		size.Memory = int64(*a.Memory)
	}
	return size
}

// ClassName is the same for the asks of one class, and "" for a silent one that nothing else sets apart.
func (a *Ask) ClassName() string {
	if a.Silent() && !a.Retry && !a.UnlistedNeeds && a.Batches == (BatchLimits{}) {
		return ""
	}
	name := strconv.AppendUint(make([]byte, 0, 64), uint64(a.Nodes), 10)
	if a.Retry {
		name = append(name, 'r')
	}
	if a.UnlistedNeeds {
		name = append(name, 'u')
	}
	for _, limit := range a.Batches {
		if limit != nil {
			name = strconv.AppendQuote(append(name, 'b'), limit.Address)
		}
	}
	if a.GPUs != nil {
		name = strconv.AppendUint(append(name, 'g'), uint64(*a.GPUs), 10)
	}
	size := a.Size()
	if a.CPUs != nil {
		// A search for what fits is quick only if jobs differ mostly in one resource. So a class has CPUs within 6% of each other.
		drop := max(bits.Len64(uint64(size.CPUs))-5, 0)
		name = strconv.AppendInt(append(name, 'c'), size.CPUs>>drop<<drop, 10)
	}
	if a.Memory != nil {
		name = strconv.AppendInt(append(name, 'm'), min(size.Memory, 1), 10)
	}
	for _, named := range sortedNames(a.Named) {
		name = fmt.Appendf(name, " %s=%d", named, a.Named[named])
	}
	for _, label := range sortedNames(a.Labels) {
		name = fmt.Appendf(name, "%q%q", label, a.Labels[label])
	}
	return string(name)
}

// A Class is the jobs of one type that ask for the same, apart from their size.
type Class struct {
	Type   *Type
	Labels map[string]string

	ask Ask
	// base is what its jobs need besides their size.
	base Need
	// plain jobs take one slot and nothing else. Large ones could be kept out by smaller jobs that take what they need, a piece at a time.
	plain, large bool

	// pools is good while version is the fleet's.
	pools   []*Pool
	version uint64
}

// NewClass returns the class of an ask, and its size within that.
func NewClass(t *Type, ask *Ask) (Class, resource.Size) {
	c := Class{Type: t, Labels: ask.Labels, ask: *ask}
	c.Refresh()
	return c, ask.Size()
}

// Refresh follows a change of the type's defaults.
func (c *Class) Refresh() {
	ask, need := &c.ask, c.Type.Defaults
	if need.Each.Slots, need.Each.ServiceSlots = 1, 0; c.Type.Service {
		need.Each.Slots, need.Each.ServiceSlots = 0, 1
	}
	if ask.Nodes != 0 {
		need.Nodes = int(ask.Nodes)
	}
	if ask.GPUs != nil {
		need.Each.GPUs = int64(*ask.GPUs)
	}
	if ask.CPUs != nil {
		need.Each.CPUs = 0
	}
	if ask.Memory != nil {
		need.Each.Memory = 0
	}
	for name, n := range ask.Named {
		need.Each.SetNamed(resource.Name(name), int64(n))
	}
	need.unlistedNeeds = ask.UnlistedNeeds
	c.base, c.version = need, 0
	need = (&Job{Class: c, Size: ask.Size()}).Need()
	least := need.Each.Least()
	c.plain, c.large = need.Nodes == 0 && need.Each.OnlySlots(), need.Nodes > 1 || need.Each.Size != resource.Size{} || !need.Each.Within(&least)
}

// Batches are the limits that hold for its jobs.
func (c *Class) Batches() BatchLimits { return c.ask.Batches }

// Plain reports whether its jobs take one slot and nothing else.
func (c *Class) Plain() bool { return c.plain }

// Large reports whether its jobs can have reservations.
func (c *Class) Large() bool { return c.large }

// NeedsDevices reports whether its jobs need GPUs or named resources.
func (c *Class) NeedsDevices() bool { return c.base.Each.GPUs > 0 || c.base.Each.HasNamed() }

// Need is what the job would take if it started now.
func (j *Job) Need() Need {
	need := j.Class.base
	need.Each.CPUs += j.Size.CPUs
	need.Each.Memory += j.Size.Memory
	return need
}

// Only reports whether it takes nothing but slots and one resource.
func (n *Need) Only(only resource.Name) bool {
	for name := range n.Each.All {
		if name != only && name != n.slot() {
			return false
		}
	}
	return true
}
