package jobs

import (
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/scheduler/internal/ration"
)

// Held is what each caller and tenant has of the backlog.
type Held struct {
	// Jobs counts the live ones. Bytes is about what they take in the journal, with the finished steps of their pipelines.
	Jobs, Bytes ration.Ledger

	tenantBytes map[string]int64
}

// BytesOf is a tenant's part of Bytes.
func (h *Held) BytesOf(tenant string) int64 { return h.tenantBytes[tenant] }

func (s *Store[L]) reweigh(j *Job[L]) {
	weight := 0
	if j.Job == j {
		weight = Overhead + len(j.ID) + len(j.Tenant()) + len(j.Payload) + len(j.status.GetResult()) + len(j.status.GetError())
		if j.Options() != nil {
			weight += proto.Size(j.Options())
		}
		for _, a := range j.status.GetAttempts() {
			weight += Overhead*(1+len(a.Gang.GetMembers())) + len(a.Error) + len(a.Gang.GetResult())
		}
	}
	growth := int64(weight) - int64(j.weight)
	if growth == 0 {
		return
	}
	h, tenant := &s.Held, j.Tenant()
	h.Bytes.Add(j.Caller(), growth)
	if j.weight, h.tenantBytes[tenant] = int32(weight), h.tenantBytes[tenant]+growth; h.tenantBytes[tenant] == 0 {
		delete(h.tenantBytes, tenant)
	}
}
