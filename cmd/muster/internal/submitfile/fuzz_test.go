package submitfile

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
)

func FuzzAFileThatOpensGivesJustItsRecords(f *testing.F) {
	for _, seed := range []string{"a;b\r\n1;\"x\ny\"\r\n", "sep=|\nMy title\n\na|b\n007|\xe9\n", "\xff\xfea\x00\t\x00b\x00", `[{"a":1}, 2]`, "{\"a\":1}\n\n{}"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Open("-", bytes.NewReader(data), Layout{})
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

func FuzzRowsAreThoseOfTheStandardReaderWhereItHasAny(f *testing.F) {
	for _, seed := range []string{"a,\"b\"\"\r\nc\"\r\n\n,\n\"\",x\r", "a\t\"b\tc\"\n3.5\"\t\"x\" y\n"} {
		f.Add(seed, false)
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, text string, tabs bool) {
		standard := csv.NewReader(strings.NewReader(text))
		if standard.FieldsPerRecord = -1; tabs {
			standard.Comma = '\t'
		}
		var got [][]string
		// Reading a byte at a time puts the buffer's end at every place in a row.
		_, err := scanRows(iotest.OneByteReader(strings.NewReader(text)), standard.Comma, 1, func(r row) error {
			got = append(got, r.cells)
			return nil
		})
		if want, refused := standard.ReadAll(); refused == nil {
			expect.NoError(t, err)
			want = slices.DeleteFunc(want, func(cells []string) bool { return row{cells: cells}.filled() == 0 })
			expect.Equal(t, fmt.Sprintf("%q", got), fmt.Sprintf("%q", want))
		}
	})
}
