// Package hook words the payload of an on_failure job, and paces such jobs so that a storm of failures makes few.
package hook

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
)

// A Kind is what went wrong.
type Kind string

// The kinds.
const (
	JobFailed       Kind = "job_failed"
	JobStale        Kind = "job_stale"
	JobExpired      Kind = "job_expired"
	DetectorFailing Kind = "detector_failing"
	ServiceCrashing Kind = "service_crashing"
	TickSkipped     Kind = "tick_skipped"
)

const (
	// Past listedCauses, a cause is listed only if it is the first of its subject, so that a storm does not hide another failure.
	listedCauses, mostCauses = 20, 50
	errorBytes               = 2 << 10
)

// A Subject is what failed, and how. Failures with one subject are told together.
type Subject struct {
	Kind     Kind   `json:"kind"`
	Type     string `json:"type"`
	Schedule string `json:"schedule"`
}

// A Failure has every key in JSON, so that a job file's placeholder never finds one missing.
type Failure struct {
	Subject
	Job    string    `json:"job"`
	Tenant string    `json:"tenant"`
	Batch  string    `json:"batch"`
	Worker string    `json:"worker"`
	Host   string    `json:"host"`
	Error  string    `json:"error"`
	Time   time.Time `json:"time"`
}

// A Report is a payload: its first failure, with the counts of all.
type Report struct {
	// Summary is one line, and Text a whole message.
	Summary string `json:"summary"`
	Text    string `json:"text"`
	Queue   string `json:"queue"`
	Failure
	Count    int       `json:"count"`
	LastTime time.Time `json:"last_time"`
	Causes   []Cause   `json:"causes"`
	// Others is how many failures are in Count and in none of the Causes.
	Others int `json:"others"`
}

// A Cause is the failures of a subject whose errors are alike. Job and Worker are those of the first.
type Cause struct {
	Subject
	Error  string `json:"error"`
	Count  int    `json:"count"`
	Job    string `json:"job"`
	Worker string `json:"worker"`

	pattern string
}

// Parse is the reverse of Payload. It returns nil for what is no report.
func Parse(payload string) *Report {
	r := &Report{}
	if json.Unmarshal([]byte(payload), r) != nil || r.Count == 0 {
		return nil
	}
	for i := range r.Causes {
		r.Causes[i].pattern = api.CausePattern(r.Causes[i].Error)
	}
	return r
}

// OnlySubject is the zero Subject for a report that has several.
func (r *Report) OnlySubject() Subject {
	if slices.ContainsFunc(r.Causes, func(c Cause) bool { return c.Subject != r.Subject }) {
		return Subject{}
	}
	return r.Subject
}

// Add counts a failure.
func (r *Report) Add(f Failure) {
	if r.Count++; r.Count == 1 {
		r.Failure = f
		r.Error = limits.ClipMiddle(strings.TrimSpace(api.PlainText(f.Error)), errorBytes)
	}
	line := api.CauseLine(f.Error)
	pattern := api.CausePattern(line)
	at := slices.IndexFunc(r.Causes, func(c Cause) bool { return c.Subject == f.Subject && c.pattern == pattern })
	switch r.LastTime = f.Time; {
	case at >= 0:
		c := &r.Causes[at]
		c.Count, c.Error = c.Count+1, api.MergeCauseLines(c.Error, line)
	case len(r.Causes) < listedCauses || len(r.Causes) < mostCauses && !slices.ContainsFunc(r.Causes, func(c Cause) bool { return c.Subject == f.Subject }):
		r.Causes = append(r.Causes, Cause{f.Subject, line, 1, f.Job, f.Worker, pattern})
	default:
		r.Others++
	}
}

// Payload is the report as JSON.
func (r *Report) Payload() string {
	slices.SortStableFunc(r.Causes, func(a, b Cause) int { return cmp.Compare(b.Count, a.Count) })
	r.Summary = r.summary()
	r.Text = r.text()
	data, _ := wire.Marshal(r) // It holds nothing that can fail.
	return string(data)
}

func (r *Report) summary() string {
	if slices.ContainsFunc(r.Causes, func(c Cause) bool { return c.Subject != r.Subject }) {
		return fmt.Sprintf("%d failures of several kinds in queue %s", r.Count, r.Queue)
	}
	return r.describe(r.Count, r.Job) + " in queue " + r.Queue
}

func (s Subject) describe(count int, job string) string {
	jobs := spelling.Count(count, "job") + " of " + s.Type
	if count == 1 {
		jobs = fmt.Sprintf("job %s of %s", job, s.Type)
	}
	switch s.Kind {
	case JobStale:
		return jobs + " went stale"
	case JobExpired:
		return jobs + " expired"
	case DetectorFailing:
		return "the detector of " + s.Type + " is failing"
	case ServiceCrashing:
		if count == 1 {
			return fmt.Sprintf("service %s of %s keeps crashing", job, s.Type)
		}
		return fmt.Sprintf("%d services of %s keep crashing", count, s.Type)
	case TickSkipped:
		return fmt.Sprintf("schedule %s skipped %s", s.Schedule, spelling.Count(count, "tick"))
	}
	return jobs + " failed"
}

func (r *Report) text() string {
	var text strings.Builder
	if text.WriteString(r.Summary); r.Count == 1 {
		fmt.Fprintf(&text, ", at %s%s:\n\n%s\n", r.Time.Format(time.RFC3339), place(r.Worker, r.Host), r.Error)
		return text.String()
	}
	fmt.Fprintf(&text, ", from %s to %s:\n\n", r.Time.Format(time.RFC3339), r.LastTime.Format(time.RFC3339))
	for _, c := range r.Causes {
		fmt.Fprintf(&text, "%s: %s\n", c.describe(c.Count, c.Job), c.Error)
	}
	if r.Others > 0 {
		fmt.Fprintf(&text, "%d more, with other errors\n", r.Others)
	}
	return text.String()
}

func place(worker, host string) string {
	switch {
	case worker == "":
		return ""
	case host == "":
		return " on worker " + worker
	}
	return fmt.Sprintf(" on worker %s (%s)", worker, strings.Join(strings.Fields(api.PlainText(host)), " "))
}
