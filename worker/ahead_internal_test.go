package worker

import (
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestAHeldJobPassesOnlyFreshJobsOfItsTenantWithALowerPriority(t *testing.T) {
	s, now := &session{}, time.Now()
	hold := func(id, tenant string, priority int32) {
		s.holdAhead(&task{job: id, assignment: &pb.Assignment{Tenant: tenant, Priority: priority}}, now)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	hold("old", "a", 0)
	now = now.Add(mostHorizon)
	hold("other", "b", -5)
	hold("low", "a", 0)
	hold("high", "a", 1)
	hold("high too", "a", 1)
	hold("low too", "a", 0)
	var order []string
	for _, held := range s.ahead.waiting {
		order = append(order, held.job)
	}
	s.returnAhead()
	expect.Equal(t, strings.Join(order, ", "), "old, other, high, high too, low, low too")
	expect.Equal(t, len(s.finished), 6)
}
