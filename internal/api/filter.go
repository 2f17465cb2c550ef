package api

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// NeedsRecords reports whether a list selects by anything that only a job's whole record has.
func NeedsRecords(r *pb.ListJobsRequest) bool {
	return len(r.Tags)+len(r.Where) > 0 || r.Error != "" || r.Worker != "" || r.Since != nil || r.Until != nil
}

// A Filter is that part of a list's request.
type Filter struct {
	request *pb.ListJobsRequest
	where   []condition
	// errorText is in lower case.
	errorText string
}

// ParseFilter checks the request's conditions.
func ParseFilter(request *pb.ListJobsRequest) (*Filter, error) {
	f := &Filter{request: request, errorText: strings.ToLower(request.Error)}
	if len(request.Where) > limits.Labels {
		return nil, fmt.Errorf("a search has at most %d conditions", limits.Labels)
	}
	if request.OldestFirst && request.Batch == "" {
		return nil, errors.New("only the jobs of a batch can be listed oldest first")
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
	return (f.errorText == "" || strings.Contains(strings.ToLower(failure), f.errorText)) &&
		!slices.ContainsFunc(f.where, func(c condition) bool { return !c.holds(job) })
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
