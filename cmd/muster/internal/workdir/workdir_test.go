package workdir

import (
	"testing"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
)

func TestAnIDThatNoWorkerCanHaveLeavesTheStoredOne(t *testing.T) {
	dir := t.TempDir()
	open := func(chosen string) (string, error) {
		id, lock, err := Open(dir, chosen)
		if err != nil {
			return "", err
		}
		return id, lock.Close()
	}
	first := expect.Must(open(""))
	_, err := open("not a name")
	expect.Error(t, err, api.ErrInvalid, "cannot be a worker name")
	expect.Equal(t, expect.Must(open("")), first)
}
