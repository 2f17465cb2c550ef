package core

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
)

func TestJobsAreFoundByIDThoughHashesCollide(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		jobs, model, kind := table{index: newIndex(0)}, map[string]*entry{}, &jobType{}
		jobs.index.hash = func(id string) uint64 { return uint64(id[len(id)-1] % 3) }
		ordinal := uint64(0)
		for _, n := range rapid.SliceOf(rapid.IntRange(0, 20)).Draw(t, "toggled") {
			if id := fmt.Sprint("job-", n); model[id] != nil {
				jobs.remove(model[id])
				delete(model, id)
			} else {
				ordinal += rapid.Uint64Range(1, chunkSize/3).Draw(t, "gap")
				model[id] = &entry{id: id, ordinal: ordinal, kind: kind, state: pending}
				jobs.add(model[id])
			}
			for n := range 21 {
				expect.Equal(t, jobs.byID(fmt.Sprint("job-", n)), model[fmt.Sprint("job-", n)])
			}
			expect.Equal(t, jobs.index.size(), len(model))
		}
	})
}
