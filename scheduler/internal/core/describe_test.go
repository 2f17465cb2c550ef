package core

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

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
	expect.Equal(t, h.core.types["a"].leading.config, `{"m":3,"n":7}`)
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

func (h *harness) configOn(worker string) string {
	id := h.newID()
	h.submit("a", &pb.NewJob{Id: id, Require: map[string]string{"id": worker}})
	defer h.complete(id)
	return h.holding(id).request.Config
}

func (h *harness) joinAs(id string, descriptor *pb.Descriptor) {
	h.descriptors["a"] = descriptor
	h.joinWith(id, &pb.Hello{Slots: 1, DetectSlots: 1, Labels: map[string]string{"id": id}, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
}

func TestEachWorkerGetsTheValuesOfItsOwnDescriptor(t *testing.T) {
	for _, version := range []uint32{0, 1, 2} {
		h := newHarness(t)
		h.joinAs("first", descriptorWith(1, integer("dir", "1", ""), integer("both", "1", "")))
		h.joinAs("second", descriptorWith(version, integer("folder", "2", ""), integer("both", "2", "")))
		expect.Equal(t, h.configOn("first")+h.configOn("second"), `{"both":1,"dir":1}{"both":2,"folder":2}`)
		h.setType("a", "config.dir=3", "config.folder=4", "config.both=5")
		h.reload()
		expect.Equal(t, h.configOn("first")+h.configOn("second"), `{"both":5,"dir":3}{"both":5,"folder":4}`)
		h.leave("second")
		expect.Equal(t, h.configOn("first"), `{"both":5,"dir":3}`)
	}
}

func TestRollbackTakesEffectByItselfAndATakeoverChangesNothing(t *testing.T) {
	withRetries := func(version uint32, retries string) *pb.Descriptor {
		return &pb.Descriptor{Version: version, Description: retries, Policy: map[string]string{"retry_limit": retries}}
	}
	h := newHarness(t)
	wantRetries := func(want int) {
		t.Helper()
		expect.Equal(t, h.core.types["a"].policy.RetryLimit, want)
		before := len(h.events)
		h.reload()
		expect.Equal(t, h.core.types["a"].policy.RetryLimit, want)
		expect.Equal(t, slices.ContainsFunc(h.events[before:], func(e *pb.Event) bool { return e.Kind == pb.EventKind_EVENT_KIND_DESCRIPTOR_CHANGED }), false)
	}
	h.joinAs("w1", withRetries(1, "1"))
	h.joinAs("w2", withRetries(1, "2"))
	wantRetries(2)
	h.joinAs("w3", withRetries(2, "3"))
	h.joinAs("w4", withRetries(0, "4"))
	wantRetries(3)
	h.leave("w3")
	wantRetries(2)
	h.leave("w2")
	wantRetries(1)
	h.leave("w4")
	h.leave("w1")
	wantRetries(1)
	h.joinAs("w5", withRetries(0, "5"))
	wantRetries(5)
}

func TestWorkerWhoseDescriptorLacksAValueWaitsAloneForIt(t *testing.T) {
	h := newHarness(t)
	h.joinAs("old", descriptorWith(1, integer("n", "1", "")))
	h.joinAs("new", descriptorWith(2, &pb.Field{Name: "key", Type: pb.FieldType_FIELD_TYPE_STRING, Required: true}))
	expect.Equal(t, h.configOn("old"), `{"n":1}`)
	h.submit("a", &pb.NewJob{Id: "j", Require: map[string]string{"id": "new"}})
	expect.Contains(t, h.why("j"), "worker new", "config.key is required")
	h.setType("a", "config.key=k")
	expect.Equal(t, h.holding("j").request.Config, `{"key":"k"}`)
}

func TestRollbackDoesNotShowAValueThatWasSavedAsSensitive(t *testing.T) {
	h := newHarness(t)
	h.joinAs("old", descriptorWith(1, &pb.Field{Name: "key", Type: pb.FieldType_FIELD_TYPE_STRING}))
	h.joinAs("new", descriptorWith(2, &pb.Field{Name: "key", Type: pb.FieldType_FIELD_TYPE_STRING, Sensitive: true}))
	h.setType("a", "config.key=hush")
	h.leave("new")
	h.reload()
	expect.Equal(t, strings.Contains(string(wire.Readable(expect.Must(h.core.ShowType("a")))), "hush"), false)
	expect.Equal(t, h.configOn("old"), `{"key":"hush"}`)
}

func TestSettingWithHalfACharacterIsRefused(t *testing.T) {
	h := newHarness(t)
	h.joinAs("w", descriptorWith(1, &pb.Field{Name: "dir", Type: pb.FieldType_FIELD_TYPE_STRING}))
	h.step(func(c *Core) {
		_, typeErr := c.SetType("tester", &pb.SetRequest{Name: "a", Changes: []*pb.Change{{Key: "config.dir", Value: `"caf\udce9"`}}})
		expect.Error(t, typeErr, nil, `config.dir: \udce9 is half of a character`)
		_, queueErr := c.SetQueue("tester", &pb.SetRequest{Changes: []*pb.Change{{Key: "context.dir", Value: `"\ud83d"`}}})
		expect.Error(t, queueErr, nil, `context.dir: \ud83d`)
	})
}

func TestADescriptorThatRelease1StoredIsAskedForAgain(t *testing.T) {
	h := newHarness(t)
	h.spawns = []string{"a"}
	h.joinAs("w1", &pb.Descriptor{Description: "digest"})
	for i, commit := range h.commits() {
		for _, record := range commit.Types {
			if record.DescriptorWhole = false; record.TypeDescriptor != nil {
				record.TypeDescriptor.Spawns = nil
			}
		}
		h.journal[i] = expect.Must(proto.Marshal(commit))
	}
	h.reload()
	h.submit("a", &pb.NewJob{Id: "parent"})
	h.spawn("parent", "child a")
	h.wantHeld("parent.child")
	expect.Equal(t, h.core.types["a"].record.DescriptorWhole, true)
}
