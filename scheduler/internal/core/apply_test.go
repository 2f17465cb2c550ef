package core

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// saved takes a key that ends in ! for a sensitive one.
func saved(name string, pairs ...string) []*pb.SavedValues {
	values := &pb.SavedValues{Name: name}
	for _, change := range changesOf("", pairs).Changes {
		key, sensitive := strings.CutSuffix(change.Key, "!")
		values.Settings = append(values.Settings, &pb.SavedValue{Key: key, Value: change.Value, Sensitive: sensitive})
	}
	return []*pb.SavedValues{values}
}

func someSetup() *pb.Setup {
	return &pb.Setup{
		Settings: saved("", "retention=3d", "context.site=ams")[0].Settings, Tenants: saved("acme", "weight=3"),
		Types:     saved("backup", "retry_limit=2", "config.size=1KiB", "config.token!=hunter2"),
		Schedules: []*pb.Schedule{{Name: "nightly", Type: "backup", Cron: "30 2 * * *", Payload: `{"a": 1}`}},
	}
}

// apply returns the differences, and how many commits that took.
func (h *harness) apply(setup *pb.Setup, prune bool) (differences string, commits int, err error) {
	before := len(h.journal)
	h.step(func(c *Core) {
		var plan *pb.Plan
		plan, err = c.Apply("tester", &pb.ApplyRequest{Setup: proto.CloneOf(setup), Prune: prune})
		for _, d := range plan.Differences {
			differences += fmt.Sprintf("%s: %s > %s\n", d.Path, d.From, d.To)
		}
	})
	return differences, len(h.journal) - before, err
}

func describedBackup() *pb.Descriptor {
	return &pb.Descriptor{AdminForm: &pb.Form{Sections: []*pb.Section{{Fields: []*pb.Field{
		{Name: "size", Type: pb.FieldType_FIELD_TYPE_BYTES}, {Name: "token", Type: pb.FieldType_FIELD_TYPE_STRING},
	}}}}}
}

func TestApplyIsOneCommitAndItsRepeatNoneBeforeAndAfterAWorkerJoins(t *testing.T) {
	h := newHarness(t)
	h.resume()
	differences, commits, err := h.apply(someSetup(), false)
	expect.Equal(t, fmt.Sprint(commits, err), "1 <nil>")
	expect.Contains(t, differences, "types.backup.config.token:  > (hidden)\n")
	for range 2 {
		h.afterTakeover()
		differences, commits, err = h.apply(someSetup(), true)
		expect.Equal(t, fmt.Sprint(differences, commits, err), "0 <nil>")
		differences, commits, err = h.apply(h.core.Export(&pb.PageRequest{}).Setup, true)
		expect.Equal(t, fmt.Sprint(differences, commits, err), "0 <nil>")
		shown := fmt.Sprint(h.events, h.core.Export(&pb.PageRequest{}), expect.Must(h.core.ShowType("backup")))
		expect.Equal(t, strings.Contains(shown, "hunter2"), false)
		h.descriptors["backup"] = describedBackup()
		h.join("w1", 1, "backup")
	}
	h.submit("backup", &pb.NewJob{Id: "x"})
	expect.Equal(t, h.holding("x").request.Config, `{"size":1024,"token":"hunter2"}`)
	expect.Equal(t, fmt.Sprint(h.holding("x").request.Sensitive), "[token]")
}

func TestApplyWithAnyFaultChangesNothingAndNamesThemAll(t *testing.T) {
	h := newHarness(t)
	h.descriptors["backup"] = describedBackup()
	h.join("w1", 1, "backup")
	setup := someSetup()
	setup.Types, setup.Schedules[0].Cron = saved("backup", "config.size!=hunter2", "config.tokn=x"), "61 * * * *"
	_, commits, err := h.apply(setup, false)
	expect.Equal(t, commits, 0)
	faults := api.AsError(err).Fields
	expect.Equal(t, len(faults), 3)
	expect.Contains(t, faults["types.backup.config.tokn"], `"token"`)
	expect.Equal(t, strings.Contains(fmt.Sprint(err, faults), "hunter2"), false)
}

func TestOnlyPruneRemovesAndResumes(t *testing.T) {
	h := newHarness(t)
	_, _, _ = h.apply(someSetup(), false)
	h.setTenant("other", "weight=2")
	h.step(func(c *Core) { expect.Must(c.PauseSchedule("tester", &pb.Named{Name: "nightly"})) })
	less := &pb.Setup{Settings: saved("", "retention=72h")[0].Settings, Schedules: someSetup().Schedules}
	differences, _, _ := h.apply(less, false)
	expect.Equal(t, differences, "")
	differences, commits, _ := h.apply(less, true)
	expect.Equal(t, commits, 1)
	expect.Equal(t, differences, `settings.context.site: ams > 
tenants.acme.weight: 3 > 
tenants.other.weight: 2 > 
types.backup.retry_limit: 2 > 
types.backup.config.size: 1KiB > 
types.backup.config.token: (hidden) > 
schedules.nightly: paused true > 
`)
	_, _, _ = h.apply(&pb.Setup{}, true)
	h.reload()
	expect.Equal(t, string(wire.Readable(h.core.Export(&pb.PageRequest{}))), `{"setup":{}}`)
}

func TestValueThatWasSavedEarlyIsCheckedWhenTheDescriptorComes(t *testing.T) {
	for pair, want := range map[string]string{"config.size=huge": "is not a size", "config.sise=1": `backup has no config value "sise"`} {
		h := newHarness(t)
		h.setType("backup", pair)
		expect.Contains(t, fmt.Sprint(expect.Must(h.core.ShowType("backup")).Settings), "(hidden)")
		h.submit("backup", &pb.NewJob{Id: "x"})
		h.descriptors["backup"] = describedBackup()
		h.join("w1", 1, "backup")
		h.afterTakeover()
		h.wantState("x", jobs.Pending)
		expect.Contains(t, h.why("x"), want)
		expect.Contains(t, h.problems(), want)
		_, _, err := h.apply(&pb.Setup{Types: saved("backup", pair)}, false)
		expect.Contains(t, fmt.Sprint(err), want)
		_, _, _ = h.apply(&pb.Setup{Types: saved("backup", "config.size=2")}, true)
		expect.Equal(t, h.holding("x").request.Config, `{"size":2}`)
	}
}

func TestExportComesInPagesThatMissNothing(t *testing.T) {
	h, setup := newHarness(t), someSetup()
	for i := range 3000 {
		setup.Tenants = append(setup.Tenants, saved(fmt.Sprintf("%0200d", i), "weight=2")...)
		setup.Schedules = append(setup.Schedules, &pb.Schedule{Name: fmt.Sprint("s", i), Type: "a", Cron: "@daily", Payload: wire.Quote(strings.Repeat("x", 200))})
	}
	_, _, err := h.apply(setup, false)
	expect.Equal(t, err, nil)
	whole, pages := &pb.Setup{}, 0
	for request := (&pb.PageRequest{}); pages == 0 || request.After != ""; pages++ {
		page := h.core.Export(request)
		proto.Merge(whole, page.Setup)
		request.After = page.Next
	}
	expect.Equal(t, fmt.Sprint(pages > 3, len(whole.Settings), len(whole.Tenants), len(whole.Types), len(whole.Schedules)), "true 2 3001 1 3001")
}
