package wire

import (
	"encoding/json"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestSameJSONOverlooksOnlySpelling(t *testing.T) {
	for pair, same := range map[[2]string]bool{
		{`{"a":1,"b":[2]}`, `{ "b": [ 2 ], "a": 1 }`}: true, {`"🚀"`, `"\ud83d\ude80"`}: true, {`"\udce9"`, `"\uDCE9"`}: true,
		{`"\udce9"`, `"\udce8"`}: false, {`"\udce9"`, `"\ufffd"`}: false, {`"\\udce9"`, `"\udce9"`}: false,
		{`12345678901234567890`, `12345678901234567891`}: false, {`[1,2]`, `[2,1]`}: false, {`"1"`, `1`}: false,
	} {
		if SameJSON(pair[0], pair[1]) != same {
			t.Errorf("SameJSON(%s, %s) is not %t", pair[0], pair[1], same)
		}
	}
}

func FuzzJSONIsTheSameWithASpace(f *testing.F) {
	f.Add(`{"a":"\\\udce9\ud83d\ude80"}`)
	f.Fuzz(func(t *testing.T, text string) {
		if same := SameJSON(text, " "+text); json.Valid([]byte(text)) {
			expect.Equal(t, same, true)
		}
	})
}
