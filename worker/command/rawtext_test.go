package command

import (
	"bytes"
	"context"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
)

func TestOnlySurrogatesThatStandForBytesMayStandAlone(t *testing.T) {
	for value, want := range map[string]string{
		`"caf\udce9"`: "caf\xe9", `"\uDC80\n\udcff"`: "\x80\n\xff", `"\ud83d\udc80\udc80"`: "💀\x80", `"\\udce9"`: `\udce9`, `"\ufffd\u00e9"`: "\ufffdé", `["\ud800"]`: `["\ud800"]`,
	} {
		expect.Equal(t, expect.Must(textOf(json.RawMessage(value))), want)
	}
	for _, value := range []string{`"\ud83d"`, `"\ud83d\u0041"`, `"\udc00"`, `"\udc2f"`, `"a\udd00"`} {
		_, err := textOf(json.RawMessage(value))
		expect.Error(t, err, nil, "half of a character")
	}
}

func TestGoHandlersKeepBytesThatAreNotUTF8(t *testing.T) {
	type file struct{ Path string }
	handler := worker.Adapt(func(_ context.Context, job *worker.Job[file]) (file, error) {
		expect.Equal(t, job.Payload.Path, "caf\xe9")
		return job.Payload, nil
	})
	result := expect.Must(handler(t.Context(), &worker.Job[json.RawMessage]{Payload: json.RawMessage(`{"Path":"caf\udce9"}`)}))
	expect.Equal(t, string(result), `{"Path":"caf\udce9"}`)
}

func FuzzAnyBytesComeBackFromJSONAndKeepANameOfTheirOwn(f *testing.F) {
	f.Add("caf\xe9\ufffd\\\xed\xb3\xa9")
	f.Add(`"\ud83d\udc80\udce9"`)
	f.Fuzz(func(t *testing.T, text string) {
		expect.Equal(t, expect.Must(textOf(json.RawMessage(quote(text)))), text)
		expect.NoError(t, proposalOf("line", text[:min(len(text), 10_000)]).Check())
		name := nameOf(text)
		expect.Equal(t, utf8.ValidString(name) && (name == text || nameOf(name) != name), true)
		_, _ = textOf(json.RawMessage(text))
	})
}

func FuzzNamesWithNULsComeOutAsTheyWentIn(f *testing.F) {
	f.Add([]byte(".\x00./a\nb\x00 {} \x00"))
	f.Add([]byte("\xff\xfea\x00\n\x00"))
	f.Fuzz(func(t *testing.T, output []byte) {
		from := newRecords(output, true, bytes.NewReader(nil))
		var texts []string
		for err := error(nil); err == nil; {
			var r record
			r, err = from.next()
			texts = append(texts, r.text)
		}
		if from.separator == 0 && len(output) < longestRecord {
			expect.Equal(t, strings.Join(texts, "\x00"), string(output))
		}
	})
}
