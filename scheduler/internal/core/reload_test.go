package core

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

// changeTypes has a worker offer these types from now on, with the harness's descriptors. It does not say hello.
func (h *harness) changeTypes(w *fakeWorker, types ...string) {
	before := w.hello.Capabilities
	w.hello.Capabilities, w.descriptors = nil, maps.Clone(h.descriptors)
	w.reloads++
	for _, name := range types {
		d := h.descriptors[name]
		capability := &pb.Capability{Type: name, Execute: true, Service: d.GetService(), DescriptorVersion: d.GetVersion(), DescriptorDigest: d.GetDescription(), Reload: w.reloads}
		if at := slices.IndexFunc(before, func(c *pb.Capability) bool { return c.Type == name }); at >= 0 {
			if capability.Detect = before[at].Detect; before[at].DescriptorDigest == capability.DescriptorDigest {
				capability.Reload = before[at].Reload
			}
		}
		w.hello.Capabilities = append(w.hello.Capabilities, capability)
	}
	clear(w.troubles)
}

func (h *harness) reloadWorker(id string, types ...string) {
	h.changeTypes(h.workers[id], types...)
	h.greet(h.workers[id])
}

// withDigest gives a descriptor the description that the harness takes for one.
func withDigest(d *pb.Descriptor) *pb.Descriptor {
	d.Description = fmt.Sprint(d)
	return d
}

func withPolicy(key, value string) *pb.Descriptor {
	return withDigest(&pb.Descriptor{Policy: map[string]string{key: value}})
}

func (h *harness) leadChanges() (details []string) {
	for _, e := range h.events {
		if e.Kind == pb.EventKind_EVENT_KIND_DESCRIPTOR_CHANGED {
			details = append(details, e.Detail)
		}
	}
	return details
}

func (m *model) someWorkerReload(t *rapid.T) {
	w := pick(t, ordered.Values(m.workers)...)
	if w.silent {
		return
	}
	m.descriptors["a"] = withDigest(descriptorWith(pick[uint32](t, 0, 1), pick(t, integer("n", "1", ""), integer("n", "2", "5"), integer("m", "4", ""))))
	m.reloadWorker(w.id, pick(t, allTypes, allTypes, allTypes[:1], allTypes[1:])...)
}

func TestAReloadedDescriptorLeadsOnceInAFleetThatIsReloadedOneByOne(t *testing.T) {
	h := newHarness(t)
	for i, id := range []string{"w1", "w2", "w3"} {
		h.descriptors["a"] = withPolicy("retry_limit", fmt.Sprint(i))
		h.join(id, 1, "a")
	}
	for _, order := range []struct {
		retries int
		ids     []string
	}{{5, []string{"w3", "w1", "w2"}}, {6, []string{"w1", "w2", "w3"}}, {5, []string{"w2"}}} {
		changes := len(h.leadChanges())
		h.descriptors["a"] = withPolicy("retry_limit", fmt.Sprint(order.retries))
		for _, id := range order.ids {
			h.reloadWorker(id, "a")
			expect.Equal(t, h.core.types["a"].policy.RetryLimit, order.retries)
		}
		h.reload()
		expect.Equal(t, h.core.types["a"].policy.RetryLimit, order.retries)
		expect.Equal(t, len(h.leadChanges()), changes+1)
	}
	h.descriptors["a"] = withPolicy("retry_limit", "7")
	h.join("w4", 1, "a")
	expect.Equal(t, h.core.types["a"].policy.RetryLimit, 7)
}

func TestAReloadTakesTheLeadOnlyForWhatItChangedAndNotFromAHigherVersion(t *testing.T) {
	h := newHarness(t)
	old := withPolicy("retry_limit", "1")
	h.descriptors["a"] = old
	h.join("w1", 1, "a", "b")
	h.descriptors["a"], h.descriptors["b"] = withPolicy("retry_limit", "2"), withDigest(&pb.Descriptor{Version: 1})
	h.join("w2", 1, "a", "b")
	h.descriptors["a"], h.descriptors["b"] = old, withPolicy("retry_limit", "3")
	h.reloadWorker("w1", "a", "b")
	expect.Equal(t, fmt.Sprint(h.core.types["a"].policy.RetryLimit, h.core.types["b"].policy.RetryLimit), "2 0")
}

func TestAReloadWhileNoAdminRunsLeadsUnderTheNext(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = withPolicy("retry_limit", "1")
	first := h.join("w1", 1, "a")
	h.join("w2", 1, "a")
	h.descriptors["a"] = withPolicy("retry_limit", "2")
	h.changeTypes(first, "a")
	h.reload()
	expect.Equal(t, h.core.types["a"].policy.RetryLimit, 2)
}

func TestAnAnswerAboutAnEarlierDescriptorIsPassedOver(t *testing.T) {
	h := newHarness(t)
	old := withPolicy("retry_limit", "1")
	h.descriptors["a"] = old
	h.join("w1", 1, "a")
	question := expect.Must(h.core.Refresh("tester", "a"))
	h.descriptors["a"] = withPolicy("retry_limit", "2")
	h.reloadWorker("w1", "a")
	h.step(func(c *Core) { c.Described(question, map[string]*pb.Descriptor{"a": proto.CloneOf(old)}) })
	expect.Equal(t, h.core.types["a"].policy.RetryLimit, 2)
}

func TestJobsOfARemovedTypeFinishOrWaitAndGetTheLatestValuesWhenItIsBack(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = withDigest(descriptorWith(0, integer("n", "1", "")))
	h.join("w1", 1, "a", "b")
	h.submitMany("a", "j", 2, &pb.NewJob{})
	h.reloadWorker("w1", "b")
	h.complete("j1")
	expect.Equal(t, h.state("j1"), jobs.Completed)
	expect.Contains(t, h.why("j2"), "no worker")
	h.setType("a", "config.n=7")
	h.reloadWorker("w1", "a", "b")
	expect.Equal(t, h.holding("j2").request.Config, `{"n":7}`)
}

func TestOnlyAReloadThatChangesATypeBringsItBackFromARemoval(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a", "b")
	h.step(func(c *Core) { expect.Must(c.RemoveType("tester", &pb.RemoveRequest{Name: "a", Force: true})) })
	h.submit("a", &pb.NewJob{Id: "j"})
	h.reloadWorker("w1", "a", "b", "c")
	h.wantHeld("")
	h.descriptors["a"] = withPolicy("retry_limit", "1")
	h.reloadWorker("w1", "a", "b", "c")
	h.reload()
	h.wantHeld("j")
	expect.Equal(t, h.core.types["a"].Executors, 1)
}

func TestARunningJobKeepsItsDefaultsAndItsChildrenThroughAReload(t *testing.T) {
	h := newHarness(t)
	h.spawns, h.descriptors["a"] = []string{"a"}, withPolicy("execution_timeout", "1h")
	h.join("w1", 2, "a")
	h.submitMany("a", "j", 2, &pb.NewJob{})
	h.accept("j1", nil)
	h.accept("j2", nil)
	h.spawns, h.descriptors["a"] = nil, withPolicy("execution_timeout", "1s")
	h.reloadWorker("w1", "a")
	h.advance(time.Minute)
	h.spawn("j1", "child a")
	expect.Equal(t, h.holding("j1.child").Timeout.AsDuration(), time.Second)
	expect.Equal(t, h.state("j2"), jobs.Running)
	h.setType("a", "execution_timeout=2s")
	h.advance(time.Second)
	expect.Equal(t, h.state("j2"), jobs.Failed)
}

func TestASavedValueThatHidesAChangedDefaultIsToldUntilItIsSavedAgain(t *testing.T) {
	h := newHarness(t)
	describe := func(retries, timeout, n string) {
		d := descriptorWith(0, integer("n", n, ""), integer("same", "1", ""))
		d.Policy = map[string]string{"retry_limit": retries, "execution_timeout": timeout}
		h.descriptors["a"] = withDigest(d)
	}
	warning := func() string { return expect.Must(h.core.ShowType("a")).Warning }
	describe("1", "60s", "1")
	h.join("w1", 1, "a")
	h.join("old", 1, "a")
	h.setType("a", "retry_limit=5", "execution_timeout=1h", "config.n=7", "config.same=2")
	expect.Equal(t, warning(), "")

	describe("2", "1m", "3")
	h.reloadWorker("w1", "a")
	h.reload()
	const ofRetries = "the saved retry_limit=5 hides a default that has changed from 1 to 2: to use the default, run `muster type set a retry_limit:=null"
	expect.Contains(t, warning(), ofRetries, "config.n=7 hides a default that has changed from 1 to 3")
	expect.Equal(t, strings.Count(warning(), "hides"), 2)
	expect.Equal(t, h.leadChanges()[1], "version 0; "+warning())
	expect.Equal(t, fmt.Sprint(len(h.core.hiddenDefaultsFor(h.core.workers["w1"])), len(h.core.hiddenDefaultsFor(h.core.workers["old"]))), "2 0")

	h.setType("a", "config.n=7")
	expect.Equal(t, strings.Count(warning(), "hides"), 1)
	// A default that is changed back, or to the saved value, is not hidden. A restart counts as a reload does.
	for _, retries := range []string{"1", "5", "2"} {
		describe(retries, "1m", "3")
		h.join("w1", 1, "a")
		expect.Equal(t, strings.HasPrefix(warning(), ofRetries), retries == "2")
		expect.Equal(t, warning() == "", retries != "2")
	}
	h.step(func(c *Core) {
		expect.Must(c.SetType("tester", &pb.SetRequest{Name: "a", Changes: []*pb.Change{{Key: "retry_limit", Value: "null"}}}))
	})
	expect.Equal(t, warning(), "")
}

func TestAHiddenDefaultShowsNoValueThatEitherDescriptorCallsSensitive(t *testing.T) {
	for _, sensitive := range [][2]bool{{true, true}, {true, false}, {false, true}} {
		h := newHarness(t)
		describe := func(i int) {
			h.descriptors["a"] = descriptorWith(0, &pb.Field{Name: "key", Type: pb.FieldType_FIELD_TYPE_STRING, Sensitive: sensitive[i], DefaultValue: fmt.Sprintf(`"hush%d"`, i)})
			h.descriptors["a"].Description = fmt.Sprint(i)
		}
		describe(0)
		h.join("w1", 1, "a")
		h.setType("a", "config.key=hush")
		describe(1)
		h.reloadWorker("w1", "a")
		told := fmt.Sprint(expect.Must(h.core.ShowType("a")).Warning, h.leadChanges(), string(wire.Readable(h.core.hiddenDefaultsFor(h.core.workers["w1"])[0])))
		expect.Equal(t, strings.Count(told, "the saved config.key hides"), 3)
		expect.Equal(t, strings.Contains(told, "hush"), false)
	}
}
