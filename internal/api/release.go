package api

import (
	"errors"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// NeedsRelease2 reports whether a request has something that an admin of release 1 would pass over.
func NeedsRelease2(request proto.Message) bool {
	switch r := request.(type) {
	case *pb.SubmitRequest:
		return slices.ContainsFunc(r.Jobs, JobNeedsRelease2)
	case *pb.NewPipeline:
		return r.Options != nil || slices.ContainsFunc(r.Steps, func(s *pb.NewStep) bool { return s.Options != nil || s.When > pb.When_WHEN_COMPLETED })
	case *pb.Schedule:
		return r.Options != nil || len(r.Steps) > 0 || r.GetPaused()
	case *pb.Proposals:
		return slices.ContainsFunc(r.Proposals, func(p *pb.Proposal) bool { return p.Options != nil })
	case *pb.ListJobsRequest:
		return r.Batch != "" || r.OldestFirst || r.ByFailure || r.Cause != "" || NeedsRecords(r)
	case *pb.ListEventsRequest:
		return len(r.Kinds) > 0 || r.Tenant+r.Worker != ""
	case *pb.ChangeJobsRequest:
		return len(r.Changes) > 0
	}
	return false
}

// Encode encodes a request in binary, so that such an admin refuses what it would pass over.
func Encode(request proto.Message) ([]byte, error) {
	if NeedsRelease2(request) {
		return wire.EncodeGuarded(request)
	}
	return wire.Binary.Encode(request)
}

// JobNeedsRelease2 is NeedsRelease2 for one job.
func JobNeedsRelease2(job *pb.NewJob) bool { return job.Batch != "" || hasNewOptions(job) }

func hasNewOptions(job *pb.NewJob) bool {
	return job.OnDuplicate > pb.OnDuplicate_ON_DUPLICATE_DROP || job.Expire != nil || len(job.Prefer)+len(job.Tags) > 0 || job.ExecutionTimeout != nil || job.RetryLimit != nil
}

// OldAdmin starts the message of every refusal that an upgrade would end.
const OldAdmin = "this needs every admin to be newer than release 1"

// ExplainOldAdmin turns release 1's refusal of what it does not know into one that says what to do.
func ExplainOldAdmin(err error) error {
	if !errors.Is(err, ErrInvalid) {
		return err
	}
	if text := err.Error(); strings.Contains(text, "it holds another kind of message") || strings.HasPrefix(text, "there is no method") {
		return Errorf(ErrConflict, "%s, and the queue's owner is not: upgrade it; nothing was changed", OldAdmin)
	}
	return err
}
