package storefiles

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func TestAMeterFollowsAStreamOfManyFiles(t *testing.T) {
	meter := &Meter{Dir: Dir(t.TempDir())}
	folder := meter.Dir.path(streamsDir, "S", "msgs")
	expect.NoError(t, os.MkdirAll(folder, 0o700))
	write := func(index, pages int) {
		expect.NoError(t, os.WriteFile(fmt.Sprintf("%s/%d.blk", folder, index), make([]byte, pages<<12), 0o600))
	}
	for i := range manyBlocks {
		write(i+1, 1)
	}
	expect.NoError(t, os.Chtimes(folder, time.Time{}, time.Now().Add(-time.Minute)))
	before := meter.Measure().Total
	expect.Equal(t, len(meter.settled), 1)

	write(manyBlocks, 3)
	expect.Equal(t, meter.Measure().Total, before+2<<12)
	expect.NoError(t, os.Remove(folder+"/7.blk"))
	expect.Equal(t, meter.Measure().Total, (&Meter{Dir: meter.Dir}).Measure().Total)
	expect.Equal(t, meter.Measure().Total < before+2<<12, true)
}
