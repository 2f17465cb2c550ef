package wire

import (
	"encoding/json"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

type inner struct {
	Flag bool `json:"flag,omitempty"`
}

type typed struct {
	inner
	Name   string
	Count  int8    `json:"count"`
	Quoted float64 `json:"quoted,string"`
	Bytes  []byte
	Pair   [2]uint
	When   time.Time
	Wait   time.Duration
	Number json.Number
	Raw    json.RawMessage
	Any    any
	ByID   map[int]*inner
	Hidden string `json:"-"`
}

func FuzzAPayloadIsDecodedAsTheStandardLibraryDoes(f *testing.F) {
	for _, seed := range []string{
		`{"NAME": "a", "name": "b", "flag": true, "count": 7, "quoted": "1.5", "bytes": "aGk=", "pair": [1, 2, 3], "Hidden": "x", "more": []}`,
		`{"when": "2027-01-01T00:00:00+01:00", "wait": 5, "raw": [1, 2], "any": {"a": [1e3, null]}, "byid": {"3": {}, "4": null}}`,
		`{"count": 300}`, `{"number": 12.50}`, `{"number": "12"}`, `{"number": "x"}`, `{"bytes": [1]}`, `{"name": "\udc80"}`, `null`, `[]`, `{"name": "a"} x`, `{"na_me": "a"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var got, want typed
		expect.Equal(t, fmt.Sprint(UnmarshalPayload(data, &got)), fmt.Sprint(UnmarshalExactly(data, &want)))
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}
