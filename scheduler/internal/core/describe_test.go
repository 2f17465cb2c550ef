package core

import (
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func descriptorWith(version uint32, fields ...*pb.Field) *pb.Descriptor {
	return &pb.Descriptor{Version: version, AdminForm: &pb.Form{Sections: []*pb.Section{{Fields: fields}}}}
}

func integer(name, fallback, most string) *pb.Field {
	return &pb.Field{Name: name, Type: pb.FieldType_FIELD_TYPE_INTEGER, DefaultValue: fallback, Max: most}
}

func TestNewVersionKeepsSavedValuesAndAnOldOneChangesNothing(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = descriptorWith(1, integer("n", "1", ""))
	h.join("w1", 1, "a")
	h.setType("a", "config.n=7")
	h.descriptors["a"] = descriptorWith(2, integer("n", "2", ""), integer("m", "3", ""))
	h.join("w2", 1, "a")
	h.descriptors["a"] = descriptorWith(1, integer("n", "1", ""))
	h.join("w3", 1, "a")
	h.reload()
	expect.Equal(t, h.core.types["a"].config, `{"m":3,"n":7}`)
}

func TestSavedValueThatNoLongerFitsHoldsTheTypeUntilItIsMended(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = descriptorWith(1, integer("n", "1", ""))
	h.join("w1", 1, "a")
	h.setType("a", "config.n=7")
	h.descriptors["a"] = descriptorWith(2, integer("n", "1", "5"))
	h.join("w1", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	expect.Contains(t, h.why("j"), "config.n", "over the maximum, 5")
	h.setType("a", "config.n=5")
	h.wantHeld("j")
}

func TestDescriptorsPolicyAppliesToTheFirstDispatch(t *testing.T) {
	h := newHarness(t)
	h.submitMany("a", "j", 5, &pb.NewJob{})
	h.descriptors["a"] = &pb.Descriptor{Policy: map[string]string{"global_execution_concurrency": "2"}}
	h.join("w1", 9, "a")
	h.wantHeld("j1 j2")
	h.setType("a", "global_execution_concurrency=3")
	h.wantHeld("j1 j2 j3")
}

func TestSaveIsAllOrNothing(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = descriptorWith(1, integer("n", "1", "5"))
	h.join("w1", 1, "a")
	for change, want := range map[string]string{
		"config.n=6": "over the maximum", "config.m=1": `did you mean "n"`, "retry_limt=1": `"retry_limit"`, "n=1": "config.n",
	} {
		h.step(func(c *Core) {
			_, err := c.SetType("tester", changesOf("a", []string{"retry_limit=9", change}))
			expect.Contains(t, err.Error(), want)
		})
	}
	expect.Equal(t, h.core.types["a"].policy.RetryLimit, 0)
}

func TestSensitiveValueReachesOnlyWorkers(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = descriptorWith(1, &pb.Field{Name: "key", Type: pb.FieldType_FIELD_TYPE_STRING, Sensitive: true, DefaultValue: `"hush1"`})
	h.join("w1", 1, "a")
	h.setType("a", "config.key=hush2")
	h.submit("a", &pb.NewJob{Id: "j"})
	expect.Contains(t, h.holding("j").request.Config, "hush2")
	shown := string(wire.Readable(expect.Must(h.core.ShowType("a")))) + string(wire.Readable(&pb.EventBatch{Events: h.events}))
	expect.Equal(t, strings.Contains(shown, "hush"), false)
}

func TestBadDescriptorIsRefusedWithItsReason(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = descriptorWith(1, integer("n", "9", "5"))
	h.join("w1", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	expect.Contains(t, h.why("j"), "was refused", "its default does not fit")
}
