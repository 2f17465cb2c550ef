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
	Count  int8 `json:"count"`
	Bytes  []byte
	Pair   [2]uint
	When   time.Time
	Wait   time.Duration
	Number json.Number
	Raw    json.RawMessage
	Any    any
	ByID   map[string]*inner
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
	expect.Equal(f, isPlain(reflect.TypeFor[typed]()), true)
	f.Fuzz(decodesAlike[typed])
}

func decodesAlike[T any](t *testing.T, data []byte) {
	var got, want T
	expect.Equal(t, fmt.Sprint(UnmarshalPayload(data, &got)), fmt.Sprint(UnmarshalExactly(data, &want)))
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func TestATypeWithOddPartsIsDecodedAsTheStandardLibraryDoes(t *testing.T) {
	decodesAlike[struct {
		M int `json:"m,case:strict"`
	}](t, []byte(`{"M": 1}`))
	decodesAlike[[]struct {
		Price int `json:"€"`
	}](t, []byte(`[{"€": 1, "Price": 2}]`))
	decodesAlike[map[string]struct {
		F float64 `json:",string"`
	}](t, []byte(`{"a": {"F": "+1"}}`))
	decodesAlike[*map[int]int](t, []byte(`{"null": 1}`))
	decodesAlike[struct {
		Inner struct {
			json.RawMessage
			N int
		}
	}](t, []byte(`{"Inner": {"N": 1}}`))
}
