package core

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// Work that is done in slices is not stored as such, so a new owner must pick it up from wherever the last one stopped.
func TestLargeWorkIsSlicedAndOutlastsATakeoverMidway(t *testing.T) {
	const n = 3 * step.Slice
	for name, test := range map[string]struct {
		begin func(*harness)
		want  jobs.Counts
	}{
		"a worker is lost": {func(h *harness) {
			h.submitMany("a", "j", n, &pb.NewJob{})
			w := h.join("w1", n, "a")
			h.catchUp()
			delete(h.workers, "w1")
			h.step(func(c *Core) { c.Complete(1, w.name(), &pb.Completions{Goodbye: w.hello.Instance}) })
		}, jobs.Counts{jobs.Pending: n}},
		"a run is canceled": {func(h *harness) {
			h.setType("a", "max_jobs_per_detection=9999", "global_execution_concurrency=1")
			h.join("w1", 2, "a+")
			keys := make([]string, 5*step.Slice)
			for i := range keys {
				keys[i] = fmt.Sprint(i)
			}
			h.find("a", keys...)
			h.cancel(h.runs("a")[0].Id)
		}, jobs.Counts{jobs.Canceled: 5 * step.Slice}},
		"pipelines fail": {func(h *harness) {
			var roots []string
			for range 4 {
				p := &pb.NewPipeline{Steps: []*pb.NewStep{{Name: "root", Type: "a"}}}
				for i := range 999 {
					p.Steps = append(p.Steps, &pb.NewStep{Name: fmt.Sprint("s", i), Type: "a", Needs: []string{"root"}})
				}
				h.step(func(c *Core) { roots = append(roots, expect.Must(submitPipeline(c, p)).Ids[0]+".root") })
			}
			h.cancel(roots...)
		}, jobs.Counts{jobs.Canceled: 4000}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, takeover := range []bool{false, true} {
				h := newHarness(t)
				test.begin(h)
				started := len(h.started)
				expect.Equal(t, h.core.jobs.Counts != test.want, true)
				if takeover {
					h.takeOver()
				}
				h.advance(testTimeout)
				h.catchUp()
				expect.Equal(t, h.core.jobs.Counts, test.want)
				expect.Equal(t, int(h.core.jobs.InJournal()), test.want.Live())
				expect.Equal(t, len(h.started)+len(h.core.runs), started)
			}
		})
	}
}

func TestJobsThatFallDueTogetherJoinTheLineInSlicesAndInOrder(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 2, "a")
	at := timestamppb.New(h.now.Add(time.Minute))
	h.submitMany("a", "j", 10*step.Slice, &pb.NewJob{At: at})
	h.submit("a", &pb.NewJob{Id: "urgent", At: at, Priority: 1})
	h.advance(time.Minute)
	h.wantHeld("urgent j1")
	expect.Equal(t, h.catchUp() > 0, true)
	expect.Equal(t, h.core.line.Ready(), 10*step.Slice-1)
}

func TestASweepOfManyTenantsAndKeysIsWholeWhereverItStops(t *testing.T) {
	h := detector(t, "max_jobs_per_detection=30000", "dedupe_cooldown=1h", "detection_interval=1m")
	batch, keys := &pb.Proposals{Done: true}, make([]string, 9*step.Slice)
	for i := range keys {
		keys[i] = fmt.Sprint(i)
		batch.Proposals = append(batch.Proposals, &pb.Proposal{DedupeKey: keys[i], Tenant: keys[i%2000]})
	}
	h.workers["w1"].hello.Slots = uint32(len(keys))
	h.greet(h.workers["w1"])
	h.send(h.detecting("a"), batch)
	h.catchUp()
	reports := &pb.Reports{}
	for _, s := range h.held() {
		reports.Completions = append(reports.Completions, &pb.Completion{Token: s.Token, Outcome: pb.Outcome_OUTCOME_COMPLETED})
	}
	clear(h.workers["w1"].jobs)
	h.step(func(c *Core) { c.Progress(h.workers["w1"].name(), reports) })
	for _, finish := range []bool{false, true} {
		if h.sweep(); finish {
			expect.Equal(t, h.catchUp() > 1, true)
			h.archive()
			h.updateView()
			h.trim(1)
		}
		h.reload()
		h.untilDetecting("a")
		h.find("a", keys...)
		expect.Equal(t, int(h.runs("a")[0].Duplicates), len(keys))
		expect.Equal(t, len(h.core.tenants.byName), 2000)
	}
}

func TestTenantsArePagedInOrder(t *testing.T) {
	h := newHarness(t)
	var batch []*pb.NewJob
	for i := range 2500 {
		batch = append(batch, &pb.NewJob{Tenant: fmt.Sprint("t", i*7919%2500)})
	}
	h.submit("a", append(batch, &pb.NewJob{Tenant: "t77"})...)
	var names []string
	for page := h.core.ListTenants(&pb.PageRequest{}); ; page = h.core.ListTenants(&pb.PageRequest{After: page.Next}) {
		for _, tenant := range page.Tenants {
			names = append(names, tenant.Name)
		}
		if page.Next == "" {
			break
		}
	}
	expect.Equal(t, len(slices.Compact(names)) == 2500 && slices.IsSorted(names), true)
	overview := h.core.Overview()
	expect.Equal(t, fmt.Sprint(overview.Tenants[0].Name, overview.Tenants[9].Name, overview.TotalWeight), fmt.Sprint("t77", names[8], 2500))
}
