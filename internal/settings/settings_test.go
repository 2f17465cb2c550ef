package settings

import (
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func TestPolicyDefaults(t *testing.T) {
	want := Policy{
		Enabled: true, DetectionInterval: 30 * time.Minute, DetectionTimeZone: "UTC", DetectionTimeout: 45 * time.Second, MaxJobsPerDetection: 1000,
		RetryBackoff: 5 * time.Second, RetryBackoffMax: 5 * time.Second, MaxInterruptions: 3, AcceptanceTimeout: 10 * time.Second, ProgressTimeout: 24 * time.Hour,
		GangTimeout: time.Minute, Quota: Quota{Unlimited, Unlimited}, TenantQuota: Quota{Unlimited, Unlimited},
	}
	got, _ := Policies.Resolve(nil, nil)
	expect.Equal(t, got, want)

	want.ExclusiveGroup, want.MaxRuntime, want.GlobalConcurrency, want.PerWorkerConcurrency = "g", 30*time.Minute, 1, 1
	got, _ = Policies.Resolve(nil, map[string]string{"exclusive_group": "g"})
	expect.Equal(t, got, want)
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
