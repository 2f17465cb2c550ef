package buckets

import (
	"encoding/json"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestNamesKeysAndLeasesAreThoseOfRelease1(t *testing.T) {
	for _, test := range [][2]string{
		{Stream(Leases), "KV_muster_leases"},
		{Subject(OfQueue("q"), Job.All()), "$KV.muster-q.job.>"},
		{Job.Key("p.build"), "job.p=2Ebuild"},
		{TypeConfig.Key("a-b_c"), "config.type.a-b_c"},
		{Descriptor.Key("a"), "descriptor.a"},
		{Admin.Key("X1") + " " + Queue.Key("q") + " " + Reached.Key("q"), "admin.X1 queue.q reached.q"},
		{QueueConfigKey + " " + OwnerKey + " " + CheckpointKey + " " + FormatKey, "config.queue owner checkpoint format"},
		{DamageKey("MUSTER_LOGS", "n.1"), "damage.MUSTER_LOGS.n=2E1"},
		{string(expect.Must(json.Marshal(AdminLease{"a", "i", "n", true, new(int64(1)), "s", 2}))), `{"name":"a","instance":"i","node":"n","stopped":true,"room":1,"short":"s","release":2}`},
		{string(expect.Must(json.Marshal(QueueLease{"q", "a", "i", true, "c", "r", "all"}))), `{"queue":"q","owner":"a","instance":"i","restoring":true,"created_by":"c","removed_by":"r","removal":"all"}`},
	} {
		expect.Equal(t, test[0], test[1])
	}
}

func TestAKeyThatNoNameGivesHasNone(t *testing.T) {
	for _, key := range []string{"", "j", "job.", "job.a.b", "job.=", "job.=2e", "job.=41", "job.%2E", "queue.a"} {
		_, found := Job.Name(key)
		expect.Equal(t, found, false)
	}
}

func FuzzANameAndItsKeyGiveEachOther(f *testing.F) {
	for _, seed := range []string{"j1", "p.build", "é=%+ \xff", "job.a=2Eb"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		name, found := Job.Name(Job.Key(text))
		expect.Equal(t, name, text)
		expect.Equal(t, found, text != "")
		if name, found := Job.Name(text); found {
			expect.Equal(t, Job.Key(name), text)
		}
	})
}
