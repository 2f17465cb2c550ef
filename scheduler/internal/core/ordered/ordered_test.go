package ordered

import (
	"cmp"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

func TestMain(m *testing.M) { expect.RunSeeded(m) }

type item struct {
	InHeap
	node    Node[*item]
	id, key int
}

func (a *item) Before(b *item) bool { return compare(a, b) < 0 }

func compare(a, b *item) int { return cmp.Or(a.key-b.key, a.id-b.id) }

func TestEachContainerAgreesWithASortedList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var heap Heap[*item]
		var tree Tree[*item]
		var set Set[*item]
		items, in := make([]item, 40), map[int]*item{}
		size := func(t *rapid.T) resource.Size {
			return resource.Size{CPUs: rapid.Int64Range(0, 9).Draw(t, "CPUs"), Memory: rapid.Int64Range(0, 9).Draw(t, "memory")}
		}
		for _, id := range rapid.SliceOfN(rapid.IntRange(0, len(items)-1), 100, 200).Draw(t, "changed") {
			it := &items[id]
			if it.id, it.key, it.node.Item = id, rapid.IntRange(-3, 9).Draw(t, "key"), it; it.key < 0 {
				heap.Remove(it)
				tree.Remove(&it.node)
				set.Remove(it)
				delete(in, id)
			} else {
				heap.Put(it)
				tree.Put(&it.node, size(t))
				set.Add(it)
				in[id] = it
			}

			sorted, room := slices.SortedFunc(maps.Values(in), compare), size(t)
			expect.Equal(t, heap.Top(), cmp.Or(sorted...))
			expect.Equal(t, tree.First(), cmp.Or(sorted...))
			expect.Equal(t, slices.Equal(slices.SortedFunc(slices.Values(set.Items()), compare), sorted), true)
			var fitting []*item
			tree.Walk(func(s resource.Size) bool { return s.Within(room) }, func(it *item) bool {
				fitting = append(fitting, it)
				return true
			})
			expect.Equal(t, slices.Equal(fitting, slices.DeleteFunc(sorted, func(it *item) bool { return !it.node.Size().Within(room) })), true)
		}
	})
}
