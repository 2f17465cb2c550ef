package yamlfile

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func asJSON(path, text string) (json.RawMessage, error) {
	root, err := Parse(path, []byte(text))
	if err != nil {
		return nil, err
	}
	return root.JSON()
}

func TestJSONIsReadAsJSONWhateverItsName(t *testing.T) {
	longKey := `{"` + strings.Repeat("k", 2000) + `":1}`
	for text, want := range map[string]string{
		`{"a": "\ud83d\ude80"}`:                       `{"a":"🚀"}`,
		`{"a": "x\/y \\ud83d"}`:                       `{"a":"x/y \\ud83d"}`,
		"\t{\n\t\"a\"\n\t:\t[1e400, -0, true, null]}": `{"a":[1e400,-0,true,null]}`,
		"{\"a\": \"x\u0085y\u007f\"}":                 "{\"a\":\"x\u0085y\u007f\"}",
		`{"<<": {"a": "007", "b": "null"}}`:           `{"<<":{"a":"007","b":"null"}}`,
		longKey:                                       longKey,
	} {
		for _, path := range []string{"p.json", "p.yaml", "-"} {
			expect.Equal(t, string(expect.Must(asJSON(path, text))), want)
		}
	}
}

func TestYAMLThatIsNamedAsJSONStillLoads(t *testing.T) {
	for _, text := range []string{"a: [b]\n", "{a: [b]}", "{\"a\": [\"b\",], # why\n}"} {
		expect.Equal(t, string(expect.Must(asJSON("p.json", text))), `{"a":["b"]}`)
	}
}

func TestErrorsNameTheirLineAndCause(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }
	for _, test := range []struct{ path, text, want string }{
		{"p.json", "{\"a\": 1,\n\n \"a\": 2}", `p.json:3: "a" is given twice; the first is on line 1`},
		{"p.json", "{\"a\": 1\n \"b\": 2}", "p.json:2: this is not valid JSON"},
		{"p.json", "{\"a\":\n[1 2]}", "p.json:2: this is not valid JSON"},
		{"p.json", "{\n// why\n\"a\": 1}", "p.json:2: this is not valid JSON"},
		{"p.json", "// why\n{\"a\":1}", "p.json:1: this is not valid JSON"},
		{"p.yaml", "```yaml\na: 1\n```", "Markdown fence"},
		{"-", "{\"a\":\n[1\n", "-:2: this is not valid JSON"},
		{"p.yaml", "{\"a\":\n[1\n", "this is not valid YAML"},
		{"p.json", "{\"a\":\n\"caf\\udce9\"}", `p.json:2: \udce9 is half of a character`},
		{"p.json", "null", "p.json is empty"},
		{"p.json", `{"a":` + nested(300) + "}", "p.json:1: the file is too deep"},
		{"p.json", `{"a":` + nested(20_000) + "}", "p.json:1: the file is too deep"},
		{"p.yaml", "x: &x 1\ny: *x\na: " + nested(300), "p.yaml:3: the file is too deep"},
		{"p.yaml", strings.Repeat("- ", 20_000) + "a", "the file is too deep"},
		{"p.yaml", "a: &a [*a]", "with its aliases written out"},
	} {
		_, err := asJSON(test.path, test.text)
		expect.Error(t, err, nil, test.want)
	}
}

func FuzzJSONKeepsItsValue(f *testing.F) {
	f.Add(`{"a": ["\ud83d\ude80", 1.50, null, {"": false}]}`)
	f.Add("{\"a\": [1,],\n}")
	decode := func(text []byte) (value any) {
		decoder := json.NewDecoder(bytes.NewReader(text))
		_ = decoder.Decode(&value) // A number that is too large fails alike on both sides.
		return value
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := asJSON("p.json", text)
		if err != nil {
			expect.Contains(t, err.Error(), "p.json")
		} else if json.Valid([]byte(text)) && !reflect.DeepEqual(decode(got), decode([]byte(text))) {
			t.Fatalf("%s became %s", text, got)
		}
	})
}
