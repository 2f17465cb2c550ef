package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// NeedsRecords reports whether a list selects by anything that only a job's whole record has.
func NeedsRecords(r *pb.ListJobsRequest) bool {
	return len(r.Tags)+len(r.Where) > 0 || r.Error != "" || r.Text != "" || r.Worker != "" || r.Since != nil || r.Until != nil
}

// SelectsAllJobs reports whether a request has no filter, and starts at the beginning.
func SelectsAllJobs(r *pb.ListJobsRequest) bool {
	return proto.Equal(r, &pb.ListJobsRequest{Limit: r.Limit, Brief: r.Brief})
}

// A Filter is that part of a list's request.
type Filter struct {
	request *pb.ListJobsRequest
	where   []condition
	// These are in lower case.
	errorText, text string
}

// ParseFilter checks the request's conditions.
func ParseFilter(request *pb.ListJobsRequest) (*Filter, error) {
	f := &Filter{request: request, errorText: strings.ToLower(request.Error), text: strings.ToLower(request.Text)}
	if len(request.Where) > limits.Labels {
		return nil, fmt.Errorf("a search has at most %d conditions", limits.Labels)
	}
	if request.OldestFirst && request.Batch == "" {
		return nil, errors.New("only the jobs of a batch can be listed oldest first")
	}
	if _, err := ParseCauseID(request.Cause); err != nil && request.Cause != "" {
		return nil, err
	}
	if request.ByFailure && (request.OldestFirst || slices.ContainsFunc(request.States, isNoFailure)) {
		return nil, errors.New("only failed and stale jobs have a time of failure, and a cause")
	}
	for _, text := range request.Where {
		c, err := parseCondition(text)
		if err != nil {
			return nil, err
		}
		f.where = append(f.where, c)
	}
	return f, nil
}

func isNoFailure(state pb.JobState) bool {
	return state != pb.JobState_JOB_STATE_FAILED && state != pb.JobState_JOB_STATE_STALE
}

// Matches tries what costs least first.
func (f *Filter) Matches(job *pb.Job) bool {
	r, submitted := f.request, time.Unix(0, job.Spec.SubmittedAt)
	if r.Since != nil && submitted.Before(r.Since.AsTime()) || r.Until != nil && !submitted.Before(r.Until.AsTime()) {
		return false
	}
	for name, wanted := range r.Tags {
		if value, found := job.Spec.Options.GetTags()[name]; !found || value != wanted {
			return false
		}
	}
	attempts := job.Status.GetAttempts()
	if r.Worker != "" && !slices.ContainsFunc(attempts, func(a *pb.Attempt) bool { return ranOn(a, r.Worker) }) {
		return false
	}
	failure := job.Status.GetError()
	if n := len(attempts); n > 0 && job.Status.State == pb.JobState_JOB_STATE_PENDING {
		failure = attempts[n-1].Error
	}
	return (f.errorText == "" || errorHas(failure, f.errorText)) && (f.text == "" || f.mentions(job, failure)) &&
		!slices.ContainsFunc(f.where, func(c condition) bool { return !c.holds(job) })
}

// errorHas also finds text that a change of colour runs through.
func errorHas(failure, text string) bool {
	return strings.Contains(strings.ToLower(failure), text) || strings.Contains(failure, "\x1b") && strings.Contains(strings.ToLower(PlainText(failure)), text)
}

func (f *Filter) mentions(job *pb.Job, failure string) bool {
	has := func(text string) bool { return strings.Contains(strings.ToLower(text), f.text) }
	for name, value := range job.Spec.Options.GetTags() {
		if has(name + "=" + value) {
			return true
		}
	}
	inJSON := func(text string) bool { return has(text) || strings.Contains(text, `\`) && has(unescaped(text)) }
	return has(job.Spec.Id) || has(job.Spec.Type) || has(job.Spec.Options.GetSummary()) || errorHas(failure, f.text) || inJSON(job.Spec.Payload) || inJSON(ResultOf(job.Status))
}

// unescaped has the strings in some JSON as they read, since Python and others write "café" as "caf\u00e9".
func unescaped(document string) string {
	var texts strings.Builder
	for decoder := json.NewDecoder(strings.NewReader(document)); ; {
		decoder.UseNumber()
		token, err := decoder.Token()
		if err != nil {
			return texts.String()
		}
		if text, isText := token.(string); isText {
			texts.WriteString(text + "\n")
		}
	}
}

func ranOn(a *pb.Attempt, worker string) bool {
	return a.Worker == worker || slices.ContainsFunc(a.Gang.GetMembers(), func(m *pb.Member) bool { return m.Worker == worker })
}

// ResultOf is "" for a parent that has not completed, though its program has.
func ResultOf(status *pb.JobStatus) string {
	if status.GetChildren() > 0 && status.State != pb.JobState_JOB_STATE_COMPLETED {
		return ""
	}
	return status.GetResult()
}
