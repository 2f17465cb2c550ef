package wire

import (
	"encoding/json"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

type folder struct{ Dir string }

type listing struct {
	folder
	Names []string
	Sizes map[string]*[1]string
	Other any
	Raw   json.RawMessage
	At    time.Time
}

func TestGoValuesKeepBytesThatAreNotUTF8(t *testing.T) {
	given := func() listing {
		return listing{
			folder{"\xff"}, []string{"caf\xe9", "\ufffd🚀", `\udce9`}, map[string]*[1]string{"\xe8": {"\x80"}, "\xe9": nil},
			[]any{"\xc3"}, json.RawMessage(`"\udce9"`), time.Date(2027, 1, 2, 0, 0, 0, 0, time.UTC),
		}
	}
	value := given()
	encoded := expect.Must(MarshalExactly(&value))
	expect.Equal(t, string(encoded), `{"Dir":"\udcff","Names":["caf\udce9","�🚀","\\udce9"],"Sizes":{"\udce8":["\udc80"],"\udce9":null},`+
		`"Other":["\udcc3"],"Raw":"\udce9","At":"2027-01-02T00:00:00Z"}`)
	var decoded listing
	expect.NoError(t, UnmarshalExactly(encoded, &decoded))
	expect.Equal(t, reflect.DeepEqual(decoded, given()), true)
	expect.Equal(t, reflect.DeepEqual(value, given()), true)
}

type ring struct {
	Name string
	Next *ring
}

func (r *ring) MarshalJSON() ([]byte, error) { return json.Marshal(r.Name) }

func TestAValueThatEncodesItselfMayHaveACycle(t *testing.T) {
	r := &ring{Name: "\xe9"}
	r.Next = r
	expect.Equal(t, string(expect.Must(MarshalExactly(r))), `"\udce9"`)
}

func TestAStandInIsNeverTakenForAByte(t *testing.T) {
	_, err := MarshalExactly("\U0010fee9\xe9")
	expect.Error(t, err, errHasStandIn)
	expect.Error(t, UnmarshalExactly([]byte(`"\uDBFF\uDEE9\udce9"`), new(string)), errHasStandIn)
}

func FuzzAnyStringComesBackExactlyOrIsRefused(f *testing.F) {
	for _, seed := range []string{"caf\xe9", "\xed\xb3\xa9", `\ufffd`, "\U0010fee9", "🚀\xf0\x9f"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		encoded, err := MarshalExactly(text)
		if errors.Is(err, errHasStandIn) {
			return
		}
		var decoded string
		expect.NoError(t, errors.Join(err, UnmarshalExactly(encoded, &decoded)))
		expect.Equal(t, decoded, text)
	})
}
