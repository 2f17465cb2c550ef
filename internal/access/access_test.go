package access

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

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

func TestTokensOutlastAFileThatIsBlankOrCouldNotBeRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tokens")
	write := func(text string) {
		expect.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		expect.NoError(t, os.Chtimes(path, time.Time{}, time.Unix(1, 0)))
	}
	write(`{"tokens": [{"name": "ci", "role": "viewer", "sha256": "` + hashOf("x") + `"}]}`)
	k := expect.Must(Open(path, slog.New(slog.DiscardHandler)))
	for _, step := range []struct {
		text  string
		known bool
	}{{"", true}, {`{"tokens": [] `, true}, {`{"tokens": []}`, false}} {
		write(step.text)
		k.lookedAt = time.Time{}
		_, err := k.GrantOf("ci")
		expect.Equal(t, err == nil, step.known)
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
