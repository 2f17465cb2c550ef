package core

import (
	"cmp"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// ParentResult gives an attempt the results of jobs that its job needs, or room for its children.
func (c *Core) ParentResult(name subjects.Worker, request *pb.ParentRequest) (*pb.ParentResult, error) {
	var a *attempt
	if w := c.sender(name); w != nil {
		a = w.attempts.byToken[request.Token]
	}
	if a == nil || a.job == nil {
		return nil, api.Errorf(api.ErrConflict, "the attempt has ended")
	}
	if request.RoomFor > 0 {
		return &pb.ParentResult{}, c.grantRoom(a, request.RoomFor)
	}
	j := a.job
	if j.IsThen() && c.lostChildren(j.Siblings()) {
		return nil, api.Errorf(api.ErrConflict, lostChildren)
	}
	if request.From != nil {
		return &pb.ParentResult{Page: pageOfNeeds(j, request)}, nil
	}
	need := c.jobs.ByID(api.StepID(cmp.Or(j.Family(), &batch{}).Name, request.Step))
	if need == nil || need.Family() != j.Family() || need == j.Entry || !j.IsThen() && !slices.Contains(j.Options().GetNeeds(), request.Step) {
		return nil, api.Errorf(api.ErrNotFound, "job %s does not need a step %.80q", j.ID, request.Step)
	}
	return &pb.ParentResult{Result: api.ResultOf(need.Job.Status())}, nil
}

func pageOfNeeds(j *job, request *pb.ParentRequest) (page []*pb.NamedResult) {
	count, at := len(j.Options().GetNeeds()), func(i int) *entry { return j.Pipeline().Step(j.Options().Needs[i]) }
	if j.IsThen() {
		siblings := j.Siblings().Needs()
		count, at = len(siblings), func(i int) *entry { return siblings[i] }
	}
	for i, size := int(request.GetFrom()), 0; i < count && len(page) < limits.BatchJobs; i++ {
		need := &pb.NamedResult{Name: at(i).NameInFamily()}
		if !request.NamesOnly {
			need.Result = api.ResultOf(at(i).Job.Status())
		}
		// A reply in JSON can be twice the size.
		if size += 32 + len(need.Name) + len(need.Result); size > limits.Batch && len(page) > 0 {
			break
		}
		page = append(page, need)
	}
	return page
}
