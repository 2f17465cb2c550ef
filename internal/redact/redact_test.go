package redact

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestAStreamIsMaskedWhereverItIsSplit(t *testing.T) {
	mask := Of(map[string]string{"short": "a b", "long": "a b/c"}, nil, nil)
	const text = "a a b/c, a+b%2Fc, a b/, a "
	for size := 1; size <= len(text); size++ {
		var out strings.Builder
		w := mask.Writer(&out)
		for part := range slices.Chunk([]byte(text), size) {
			expect.Must(w.Write(part))
		}
		expect.NoError(t, w.Flush())
		expect.Equal(t, out.String(), "a ***, ***, ***/, a ")
	}
}

func TestASecretIsMaskedAsCommonEncodersSpellIt(t *testing.T) {
	mask := Of(map[string]string{"odd": `é"<😀`, "login": "the-user\nthe-password"}, nil, nil)
	expect.Equal(t, mask.Text(`é\"<😀 é\"\u003c😀 \u00e9\"<\ud83d\ude00 the-password`), "*** *** *** ***")
}

func TestMaskedJSONIsStillJSON(t *testing.T) {
	mask := Of(map[string]string{"pin": "4711", "word": "é:"}, nil, nil)
	expect.Equal(t, string(mask.JSON([]byte(`{"a": 4711, "b":  "x\u00e9:y", "c": 1.50}`))), `{"a": "***", "b":  "x***y", "c": 1.50}`)
}

func TestAValueIsMaskedAsShellsTraceIt(t *testing.T) {
	for value, traces := range map[string][]string{
		`it's $5 "a\b"`: {`it'\''s $5 "a\b"`, `it'"'"'s $5 "a\b"`, `it\'s $5 "a\\b"`, `it's \$5 \"a\\b\"`, `it\'s\ \$5\ \"a\\b\"`},
		"pä\tss":        {`p\303\244\tss`, `pä\tss`},
		"p@ss:w/rd!\n":  {"p@ss:w/rd!", "p%40ss%3Aw%2Frd%21%0A"},
	} {
		for _, trace := range traces {
			expect.Equal(t, Of(map[string]string{"pw": value}, nil, nil).Text("+ test '"+trace+"'"), "+ test '***'")
		}
	}
}

func TestEachKindOfConfigValueIsMaskedWholeAndByItsItems(t *testing.T) {
	var config map[string]json.RawMessage
	expect.NoError(t, json.Unmarshal([]byte(`{"s":"pw","n":4711,"b":true,"e":"","none":[],"l":["first","x"],"o":{"deep":{"key":"inner"},"on":true,"n":1},"open":"plain"}`), &config))
	mask := Of(nil, config, strings.Fields("s n b e none l o missing"))
	expect.Equal(t, mask.Text(`pw 4711 true [] ["first","x"] first x inner 1 plain`), "*** *** true [] *** *** x *** 1 plain")
}

func TestThePasswordOfAURLIsMaskedAlone(t *testing.T) {
	mask := Of(nil, map[string]json.RawMessage{"url": []byte(`"postgres://backup:p@ss%2Fword@db/shop"`)}, []string{"url"})
	expect.Equal(t, mask.Text("backup p@ss%2Fword p@ss/word db"), "backup *** *** db")
}

func TestDataThatHasAShortValueByChanceStaysAsItIs(t *testing.T) {
	var config map[string]json.RawMessage
	expect.NoError(t, json.Unmarshal([]byte(`{"login":{"user":"backup","password":"s3cr3tpass","port":5432},"n":1,"s":"ab"}`), &config))
	mask := Of(nil, config, strings.Fields("login n s"))
	const innocent = `{"backup_file": "files/backup/a.tab", "rows": 154321, "n": [1, 21]}`
	expect.Equal(t, string(mask.JSON([]byte(innocent))), innocent)
	expect.Equal(t, string(mask.JSON([]byte(`["backup", "ab", 5432, "db://u:s3cr3tpass@h"]`))), `["***", "***", "***", "db://u:***@h"]`)
	kept := &pb.Proposal{Payload: innocent, DedupeKey: "files/backup/a.tab"}
	expect.Equal(t, fmt.Sprintf("%t %s", mask.Proposal(kept), kept.DedupeKey), "false files/backup/a.tab")
	expect.Equal(t, mask.Proposal(&pb.Proposal{Payload: `"s3cr3tpass"`}), true)
}
