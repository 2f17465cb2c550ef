package placement

import (
	"fmt"
	"slices"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

func join(f *Fleet, t *Type, w *Worker) *Worker {
	w.Capacity.Slots = 2
	f.Join(w, []*Offer{{Type: t, Worker: w}})
	return w
}

func TestWorkersShareAPoolUntilAJobCanTellThemApart(t *testing.T) {
	f, a := NewFleet(), &Type{Name: "a"}
	memory := func(gib float64) resource.Vector {
		return resource.Vector{Size: resource.Size{Memory: int64(gib * (1 << 30))}}
	}
	first := join(f, a, &Worker{ID: "1", Labels: map[string]string{"host": "1"}, Capacity: memory(15.5)})
	second := join(f, a, &Worker{ID: "2", Labels: map[string]string{"host": "2"}, Capacity: memory(15.6)})
	expect.Equal(t, first.Pool(), second.Pool())
	for _, other := range []*Worker{
		join(f, &Type{Name: "b"}, &Worker{ID: "3", Capacity: memory(15.5)}), join(f, a, &Worker{ID: "4", Capacity: memory(500)}),
		join(f, a, &Worker{ID: "5", Capacity: resource.Vector{GPUs: 1, Size: memory(15.5).Size}}),
	} {
		expect.Equal(t, other.Pool() == first.Pool(), false)
	}

	pinned, _ := NewClass(a, &Ask{Labels: first.Labels})
	f.AddClass(&pinned)
	f.RemoveClass(&pinned)
	expect.Equal(t, first.Pool() == second.Pool(), false)
	expect.Equal(t, slices.Equal(f.PoolsOf(&pinned), []*Pool{first.Pool()}), true)
}

func TestEveryWorkerIsFoundWhenThereAreTooManyKindsForAPoolEach(t *testing.T) {
	f, a := NewFleet(), &Type{Name: "a"}
	var workers []*Worker
	for i := range 4 * maxPools {
		workers = append(workers, join(f, a, &Worker{ID: fmt.Sprint(i), Labels: map[string]string{"host": fmt.Sprint(i)}, Capacity: resource.Vector{GPUs: int64(i / 2)}}))
	}
	for _, w := range workers {
		c, _ := NewClass(a, &Ask{Labels: w.Labels})
		f.AddClass(&c)
		expect.Equal(t, slices.Contains(f.PoolsOf(&c), w.Pool()), true)
		expect.Equal(t, f.Choose(nil, &Job{Class: &c}, w.Pool(), nil)[0].Worker, w)
	}
	expect.Equal(t, len(f.pools), maxPools+1)
}

func TestAnObstacleHasTheFiguresOfTheNearestWorker(t *testing.T) {
	f, a := NewFleet(), &Type{Name: "a"}
	for i, held := range []int64{3000, 2000, 3500} {
		w := join(f, a, &Worker{ID: fmt.Sprint("w", i), Capacity: resource.Vector{Size: resource.Size{CPUs: 4000}}})
		f.Occupy(w.offers[a], &resource.Vector{Slots: 1, Size: resource.Size{CPUs: held}})
	}
	for cpus, want := range map[float64]string{2: "none", 2.5: "w1 {CPUs 2500 2000 0 4000} 0", 5: "w0 {CPUs 5000 0 0 4000} 3"} {
		c, size := NewClass(a, &Ask{CPUs: &cpus})
		got := "none"
		if o, when := f.Explain(&Job{Class: &c, Size: size}); o.Blocks() {
			got = fmt.Sprint(o.Worker.ID, " ", o.Shortage, " ", when)
		}
		expect.Equal(t, got, want)
	}
}
