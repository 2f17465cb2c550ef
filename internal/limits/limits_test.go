package limits

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/muster/muster/internal/expect"
)

func TestNestingCountsBracketsAndNotText(t *testing.T) {
	nested := func(depth int) []byte { return []byte(strings.Repeat("[", depth) + strings.Repeat("]", depth)) }
	expect.NoError(t, CheckJSON("payload", nested(Nesting), Payload))
	expect.NoError(t, CheckJSON("payload", []byte(`"\"`+strings.Repeat("[", 2*Nesting)+`"`), Payload))
	expect.Error(t, CheckJSON("payload", nested(Nesting+1), Payload), nil, "200 levels")
}

func FuzzCheckJSONAgreesWithTheLibrary(f *testing.F) {
	for _, seed := range []string{
		``, ` {"a": [1, -0.5e+7, true, false, null], "a": {}} `, `[1,]`, `{"a"}`, `{,}`, `01`, `1.`, `-`, `1e`, `nul`, `truex`, `"\udc80 \u12g4"`, `"\udc80\n\/"`, `"\x"`,
		`"a long and plain text, with \"quotes\" and é, that goes on"`, "\"twelve bytes\tand a tab\"", "\"twelve bytes\xffand more\"", "\"a\xff\"", `"no end to this text`, "\v1", `"é#]\\"`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Count(text, "[")+strings.Count(text, "{") <= Nesting && len(text) <= Payload {
			expect.Equal(t, CheckJSON("payload", text, Payload) == nil, json.Valid([]byte(text)) && utf8.ValidString(text))
		}
	})
}
