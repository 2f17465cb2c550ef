package settings

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestPolicyDefaults(t *testing.T) {
	free := Quota{Unlimited, Unlimited, Amounts{CPUs: Boundless, Memory: Boundless}}
	want := Policy{
		Enabled: true, DetectionInterval: 30 * time.Minute, DetectionTimeZone: "UTC", DetectionTimeout: 45 * time.Second, MaxJobsPerDetection: 1000,
		RetryBackoff: 5 * time.Second, RetryBackoffMax: 5 * time.Second, MaxInterruptions: 3, AcceptanceTimeout: 10 * time.Second, ProgressTimeout: 24 * time.Hour,
		OnFailure: Inherit, StopTimeout: 5 * time.Second, GangTimeout: time.Minute, Quota: free, TenantQuota: free,
	}
	got, _ := Policies.Resolve(nil, nil)
	expect.Equal(t, fmt.Sprint(got), fmt.Sprint(want))

	want.ExclusiveGroup, want.MaxRuntime, want.GlobalConcurrency, want.PerWorkerConcurrency = "g", 30*time.Minute, 1, 1
	got, _ = Policies.Resolve(nil, map[string]string{"exclusive_group": "g"})
	expect.Equal(t, fmt.Sprint(got), fmt.Sprint(want))
}

func TestSavedWinsOverDescribed(t *testing.T) {
	got, listed := Policies.Resolve(map[string]string{"enabled": "true"}, map[string]string{"enabled": "no", "exclusive_group": "g"})
	expect.Equal(t, got.Enabled, true)
	expect.Equal(t, listed[0].Source.Word()+" "+listed[1].Source.Word()+" "+listed[2].Source.Word(), "saved descriptor default")
}

func TestBadValuesNameTheirSetting(t *testing.T) {
	for key, text := range map[string]string{
		"retry_limit": "-1", "rate_limit": "10", "detection_interval": "0", "enabled": "maybe", "exclusive_group": "a b", "detection_schedule": "often",
	} {
		expect.Error(t, Policies.Check(key, text), nil, key)
	}
	expect.Error(t, Tenants.Check("weight", "NaN"), nil, "weight")
	expect.Error(t, Queues.Check("retension", "1h"), nil, `"retention"`)
}

func TestAmountsShowInOneSpellingHoweverTheyWereSaved(t *testing.T) {
	for _, test := range [][3]string{
		{"cpus", `2.50`, `2.5`}, {"memory", `"16G"`, `"16GiB"`}, {"memory", `17179869184`, `"16GiB"`},
		{"resources", `"licence=1, disk=2"`, `"disk=2,licence=1"`}, {"resources", `{"licence": 1, "disk": 2}`, `"disk=2,licence=1"`}, {"resources", `{}`, ``},
		{"max_resources", `{"licence": 0}`, `"licence=0"`}, {"max_cpus", `0`, `0`}, {"max_memory", `"unlimited"`, `"unlimited"`},
	} {
		saved := map[string]string{}
		expect.NoError(t, Policies.Apply(saved, &pb.Change{Key: test[0], Value: test[1]}))
		_, listed := Policies.Resolve(saved, nil)
		expect.Equal(t, listed[slices.IndexFunc(listed, func(s *pb.Setting) bool { return s.Key == test[0] })].Value, test[2])
	}
	expect.Error(t, Policies.Check("memory", "512"), nil, "memory: 512 has no unit")
	expect.Error(t, Tenants.Check("max_memory", "64"), nil, "64GiB")
}
