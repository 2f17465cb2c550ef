package api

import (
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/subjects"
)

func TestAnIDDoesNotTellTheNext(t *testing.T) {
	ends, last := map[string]bool{}, ""
	for range 100 {
		id := NewID()
		expect.NoError(t, subjects.CheckID(id))
		expect.Equal(t, id > last && len(id) == 24, true)
		ends[id[16:]], last = true, id
	}
	expect.Equal(t, len(ends), 100)
}
