package subjects

import (
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestWhatIsBuiltParsesBack(t *testing.T) {
	q, w := Queue("q"), WorkerOf("ci", "w1")
	for subject, want := range map[string]Route{
		"muster.q.submit.resize":         {"q", Submit, "resize", Anonymous, ""},
		q.Request(API, "job_show", "ci"): {"q", API, "job_show", "ci", ""},
		q.Presence(Hello, w):             {"q", Hello, "", "ci", w},
		q.Work(Complete, "resize", w):    {"q", Complete, "resize", "ci", w},
	} {
		expect.Equal(t, expect.Must(Parse(subject)), want)
	}
}

func TestMalformedSubjectsAreRefused(t *testing.T) {
	for subject, want := range map[string]string{
		"muster.q.submit":       "not a Muster subject",
		"muster.q.submit.a.b.c": "should end in submit.<job type>.<caller>",
		"muster.q.hello.w1":     "should end in hello.<caller>.<worker>",
		"muster.q.submit.é":     "cannot be a job type name",
	} {
		_, err := Parse(subject)
		expect.Error(t, err, nil, want)
	}
}

func TestNamesAndIDsStayOneToken(t *testing.T) {
	for _, name := range []string{"", "a.b", "a b", "*", ">", "-a", "a\n", strings.Repeat("a", 65)} {
		expect.Error(t, CheckName("queue", name), nil, "queue name")
	}
	for _, id := range []string{"", "a b", "a\x00", "\xff", strings.Repeat("a", 129)} {
		expect.Error(t, CheckID(id), nil, "job id")
	}
	expect.Equal(t, Escape("a.*>=é"), "a=2E=2A=3E=3D=C3=A9")
}
