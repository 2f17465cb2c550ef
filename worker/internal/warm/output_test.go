package warm

import (
	"bytes"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestEachJobGetsJustWhatWasPrintedDuringIt(t *testing.T) {
	var stray []string
	o := newOutput(func(line string) { stray = append(stray, line) }, false)
	expect.NoError(t, o.open())
	for i := range 300 {
		// Some end as a mark starts, and some put the mark across the end of the reader's buffer.
		printed := append(bytes.Repeat([]byte("x"), []int{0, 1, 32<<10 - i%40, 100 << 10}[i%4]), o.mark[:i%7]...)
		var log bytes.Buffer
		o.direct(&log)
		expect.Must(o.writer.Write(printed))
		o.catchUp()
		o.direct(nil)
		expect.Equal(t, bytes.Equal(log.Bytes(), printed), true)
	}
	expect.Must(o.writer.WriteString("between\njobs"))
	o.finish()
	expect.Equal(t, strings.Join(stray, "|"), "between|jobs")
}
