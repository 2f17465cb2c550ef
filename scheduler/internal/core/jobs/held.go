package jobs

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/scheduler/internal/ration"
)

// Held is what each caller and tenant has of the backlog.
type Held struct {
	// Jobs counts the live ones. Bytes is about their size, with the finished jobs that their families hold in the journal.
	Jobs, Bytes ration.Ledger
	// Stored is the part of Bytes in payloads that lie apart, and Copied the part of those that KV has too.
	Stored, Copied ration.Ledger

	tenantBytes  map[string]int64
	bySubmitters map[string]Part
}

// A Part is some live jobs, with their bytes.
type Part struct {
	Jobs  int
	Bytes int64
}

// BySubmitters is what submitters hold of a tenant's. The rest is that of operators and detectors.
func (h *Held) BySubmitters(tenant string) Part { return h.bySubmitters[tenant] }

func (h *Held) addPart(of origin, more Part) {
	if !of.bySubmitter {
		return
	}
	tenant := cmp.Or(of.tenant, api.DefaultTenant)
	part := h.bySubmitters[tenant]
	if h.bySubmitters[tenant] = (Part{part.Jobs + more.Jobs, part.Bytes + more.Bytes}); h.bySubmitters[tenant] == (Part{}) {
		delete(h.bySubmitters, tenant)
	}
}

func (h *Held) countStored(caller string, bytes int) {
	if h.Stored.Add(caller, int64(bytes)); max(bytes, -bytes) <= limits.LargestTracked {
		h.Copied.Add(caller, int64(bytes))
	}
}

// BytesOf is a tenant's part of Bytes.
func (h *Held) BytesOf(tenant string) int64 { return h.tenantBytes[tenant] }

func (s *Store[L]) reweigh(j *Job[L]) {
	weight := 0
	if j.Job == j {
		weight = Overhead + len(j.ID) + len(j.Tenant()) + j.PayloadSize() + len(j.status.GetResult()) + len(j.status.GetError())
		for b := range j.Batches {
			weight += len(b.Name)
		}
		if j.Options() != nil {
			weight += proto.Size(j.Options())
		}
		for _, a := range j.status.GetAttempts() {
			weight += Overhead*(1+len(a.Gang.GetMembers())) + len(a.Error) + len(a.Gang.GetResult())
			for _, child := range a.Gang.GetChildren() {
				weight += proto.Size(child)
			}
		}
	}
	weight = min(weight, int(mostWeight))
	growth := int64(weight - j.weight())
	if growth == 0 {
		return
	}
	h, tenant := &s.Held, j.Tenant()
	h.Bytes.Add(j.Caller(), growth)
	h.addPart(j.origin.Value(), Part{Bytes: growth})
	j.weightAndFlags = j.weightAndFlags&^mostWeight | uint32(weight)
	if h.tenantBytes[tenant] += growth; h.tenantBytes[tenant] == 0 {
		delete(h.tenantBytes, tenant)
	}
}
