package access

import (
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/subjects"
)

func TestAFileThatCouldWidenATokenIsRefused(t *testing.T) {
	good := `"name": "ci", "role": "submitter", "sha256": "` + hashOf("x") + `"`
	for text, want := range map[string]string{
		`{"tokens": [{` + good + `, "queue": ["a"]}]}`:     `unknown field "queue"`,
		`{"tokens": [{` + good + `}, {` + good + `}]}`:     "the name of another",
		`{"tokens": [{"name": "ci", "role": "operator"}]}`: "no sha256",
		`{"tokens": [{` + good + `, "queues": ["*"]}]}`:    "queue name",
		`{"tokens": []} {}`:                                "more follows",
	} {
		_, err := parse(strings.NewReader(text))
		expect.Error(t, err, nil, want)
	}
}

// FuzzNoNameBecomesAWildcard covers the file of tokens, and the subjects that its names go into.
func FuzzNoNameBecomesAWildcard(f *testing.F) {
	f.Add(`{"tokens": [{"name": "ci", "role": "worker", "queues": ["a"], "sha256": "`+hashOf("x")+`"}]}`, "muster.q.progress.t.ci.w")
	f.Fuzz(func(t *testing.T, text, subject string) {
		parsed, _ := parse(strings.NewReader(text))
		for _, e := range parsed.Tokens {
			expect.Equal(t, strings.ContainsAny(e.Name+strings.Join(e.Queues, ""), ".*> "), false)
			expect.Equal(t, NameIn(newToken(e.Name)), e.Name)
		}
		if route, err := subjects.Parse(subject); err == nil {
			expect.Equal(t, strings.ContainsAny(route.Queue+route.Name+route.Caller+route.Worker.ID(), ".*> "), false)
		}
		expect.Equal(t, strings.ContainsAny(subjects.Escape(subject), ".*> "), false)
	})
}
