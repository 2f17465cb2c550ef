package jobs

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
)

func TestJobsAreFoundByIDThoughHashesCollide(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		jobs, model, jobType := table[int]{index: newIndex(0)}, map[string]*Entry[int]{}, &Type[int]{}
		jobs.index.hash = func(id string) uint32 { return uint32(id[len(id)-1] % 3) }
		ordinal := uint64(0)
		for _, n := range rapid.SliceOf(rapid.IntRange(0, 20)).Draw(t, "toggled") {
			if id := fmt.Sprint("job-", n); model[id] != nil {
				jobs.remove(model[id])
				delete(model, id)
			} else {
				ordinal += rapid.OneOf(rapid.Uint64Range(1, chunkSize/3), rapid.Just[uint64](lap), rapid.Just[uint64](lap-1)).Draw(t, "gap")
				model[id] = &Entry[int]{ID: id, Ordinal: ordinal, Type: jobType, state: Pending}
				jobs.add(model[id])
			}
			for n := range 21 {
				expect.Equal(t, jobs.ByID(fmt.Sprint("job-", n)), model[fmt.Sprint("job-", n)])
			}
			for _, e := range model {
				expect.Equal(t, jobs.ByOrdinal(e.Ordinal), e)
			}
			expect.Equal(t, jobs.ByOrdinal(ordinal+1), nil)
			expect.Equal(t, jobs.index.size(), len(model))
		}
	})
}
