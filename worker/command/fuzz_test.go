package command

import (
	"encoding/json"
	"os"
	"testing"
	"unicode/utf8"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/internal/yamlfile"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/warm"
)

func FuzzAJobFileThatLoadsHasGoodDescriptors(f *testing.F) {
	for _, name := range Templates() {
		f.Add(expect.Must(TemplateText(name)))
	}
	f.Add(expect.Must(os.ReadFile("../../examples/checksum.yaml")))
	f.Add([]byte("types:\n  a: &a\n    image: x\n    config: {n: {type: bytes, min: 1, default: 2KiB}, e: {type: list, options: [a], show_when: {b: true}}, b: {type: bool}}\n  b: {<<: *a}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		root, err := yamlfile.Parse("jobs.yaml", data)
		if err != nil {
			return
		}
		if value, err := root.JSON(); err == nil {
			expect.Equal(t, json.Valid(value), true)
		}
		types, _, _ := new(Machine).readFile(root, ".")
		for _, kind := range types {
			if _, err := kind.descriptor.Resolve(nil); err != nil {
				expect.Contains(t, err.Error(), "required")
			}
		}
	})
}

func FuzzWhatAProgramDescribesHasGoodDescriptors(f *testing.F) {
	f.Add([]byte(`{"warm": {"max_jobs": 2}, "types": {"a": {"detect": true, "secrets": ["k"], "config": {"n": {"type": "integer", "default": 1}}}}}`))
	f.Fuzz(func(t *testing.T, answer []byte) {
		types, err := describer{Type: &Type{origin: "p", warm: &warm.Limits{}}}.read(answer)
		for i := 0; err == nil && i < len(types); i++ {
			if _, err := types[i].descriptor.Resolve(nil); err != nil {
				expect.Contains(t, err.Error(), "required")
			}
		}
	})
}

func FuzzLinesAndTemplatesKeepTheirText(f *testing.F) {
	f.Add(`{"payload":{"a":1},"priority":2,"summary":"x"}`, "40 copying: a {{payload.v}} {{\"{{\"}}")
	f.Fuzz(func(t *testing.T, line, text string) {
		if p, err := parseProposal(line); err == nil && p.Payload != nil {
			expect.Equal(t, json.Valid(p.Payload), true)
		}
		expect.Contains(t, text, new(progressWatcher).parse(text).Message)
		_, _ = parseTemplate(text)
		values := &scope{job: &worker.Job[json.RawMessage]{Payload: json.RawMessage(`{"v":` + wire.Quote(text) + `}`)}}
		if filled, err := expect.Must(parseTemplate("<{{payload.v}}>")).fill(values, nil); err == nil && utf8.ValidString(text) {
			expect.Equal(t, filled, "<"+text+">")
		}
	})
}
