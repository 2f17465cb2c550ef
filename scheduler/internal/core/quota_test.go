package core

import (
	"fmt"
	"slices"
	"testing"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

func TestAJobOverAnyQuotaWaitsAndOneBeyondItIsRefused(t *testing.T) {
	for _, test := range []struct {
		set       func(h *harness, typeName, key string, n int)
		names     string
		perTenant bool
	}{
		{func(h *harness, _, key string, n int) { h.setQueue(fmt.Sprint(key, "=", n)) }, " of queue ", false},
		{func(h *harness, _, key string, n int) { h.setTenant("acme", fmt.Sprint(key, "=", n)) }, ` of tenant "acme"`, true},
		{func(h *harness, typeName, key string, n int) { h.setType(typeName, fmt.Sprint(key, "=", n)) }, " of the type ", false},
		{func(h *harness, typeName, key string, n int) { h.setType(typeName, fmt.Sprint(key, "_per_tenant=", n)) }, "_per_tenant of the type ", true},
	} {
		for typeName, key := range map[string]string{"a": "max_gpus", "s": "max_services"} {
			h := withMachines(t, 5, 2, 1)
			test.set(h, typeName, key, 2)
			h.submitMany(typeName, "j", 4, &pb.NewJob{Tenant: "acme", Gpus: new(uint32(1))})
			h.takeOver()
			h.wantHeld("j1 j2")
			expect.Contains(t, h.why("j3"), key+test.names, "is 2, with 2 in use")
			expect.Equal(t, slices.ContainsFunc(h.events, func(e *pb.Event) bool { return e.Kind == pb.EventKind_EVENT_KIND_QUOTA_EXCEEDED && e.Job == "j3" }), true)

			h.submit(typeName, &pb.NewJob{Id: "other", Gpus: new(uint32(1))})
			expect.Equal(t, h.state("other") == jobs.Assigned, test.perTenant)
			h.cancel("other", "j1")
			h.wantState("j3", jobs.Assigned)
			test.set(h, typeName, key, 3)
			h.wantState("j4", jobs.Assigned)

			test.set(h, typeName, key, 0)
			h.step(func(c *Core) {
				_, err := c.Submit("tester", ofType(typeName, &pb.NewJob{Tenant: "acme", Gpus: new(uint32(1))}))
				expect.Error(t, err, api.ErrInvalid, "it asks for 1 ", key+test.names, "is 0")
			})
			expect.Error(t, h.retry("j1").Refused["j1"], api.ErrInvalid, "never fit")
		}
	}
}

func TestAGangCountsTheGPUsOfAllItsMembersAndTheTypeGivesDefaults(t *testing.T) {
	h := withMachines(t, 2, 2, 2)
	h.setType("a", "nodes=2", "gpus=2", "max_gpus=3")
	h.step(func(c *Core) {
		_, err := c.Submit("tester", ofType("a", &pb.NewJob{}))
		expect.Error(t, err, api.ErrInvalid, "asks for 4 GPUs", "is 3")
		_, err = submitPipeline(c, &pb.NewPipeline{Steps: []*pb.NewStep{{Name: "train", Type: "a"}}})
		expect.Error(t, err, api.ErrInvalid, `step "train"`, "asks for 4 GPUs")
	})
	h.submit("a", sized("none", 0, 0), sized("one", 1, 2))
	h.wantHeld("none none one")
}
