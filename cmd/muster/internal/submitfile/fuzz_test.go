package submitfile

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
)

func FuzzAFileThatOpensGivesJustItsRecords(f *testing.F) {
	for _, seed := range []string{"a;b\r\n1;\"x\ny\"\r\n", "sep=|\nMy title\n\na|b\n007|\xe9\n", "\xff\xfea\x00\t\x00b\x00", `[{"a":1}, 2]`, "{\"a\":1}\n\n{}"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Open("-", bytes.NewReader(data))
		if err != nil {
			return
		}
		defer file.Close()
		records := 0
		expect.NoError(t, file.Each(func(payload json.RawMessage) error {
			records++
			return limits.CheckJSON("payload", payload, limits.Payload)
		}))
		expect.Equal(t, records, file.Records)
	})
}
