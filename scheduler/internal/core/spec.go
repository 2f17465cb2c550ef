package core

import (
	"cmp"
	"unique"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An origin is whom a job is for, as it was given, and who submitted it. Jobs share theirs.
type origin struct{ tenant, caller string }

func (e *entry) tenant() string { return cmp.Or(e.origin.Value().tenant, api.DefaultTenant) }

// A packedSpec is what a job's entry lacks of its spec. A waiting job with no
// options keeps only this, which saves a fifth of a backlog's memory.
type packedSpec struct {
	payload     string
	submittedAt int64
	priority    int32
	// weight is about how many bytes the job takes in the journal.
	weight int32
}

func (c *Core) newEntry(spec *pb.JobSpec, state pb.JobState) *entry {
	e := &entry{id: spec.Id, origin: unique.Make(origin{spec.Tenant, spec.SubmittedBy}), kind: c.typeNamed(spec.Type), ordinal: spec.Ordinal, state: state}
	if id := spec.Options.GetPipeline(); id != "" {
		e.pipeline = c.pipelineNamed(id)
	}
	return e
}

// newJob makes an entry live.
func newJob(e *entry, spec *pb.JobSpec) *job {
	e.job = &job{entry: e, spec: spec, packedSpec: packedSpec{payload: spec.Payload, submittedAt: spec.SubmittedAt, priority: spec.Priority}}
	return e.job
}

func (j *job) options() *pb.JobOptions { return j.spec.GetOptions() }

func (j *job) pack() {
	if j.state == pending && j.options() == nil {
		j.spec = nil
	}
}

// submitted returns the job's spec, whether or not it is packed.
func (j *job) submitted() *pb.JobSpec {
	if j.spec != nil {
		return j.spec
	}
	from := j.origin.Value()
	return &pb.JobSpec{
		Ordinal: j.ordinal, Id: j.id, Type: j.kind.name, Tenant: from.tenant, Payload: j.payload,
		SubmittedAt: j.submittedAt, SubmittedBy: from.caller, Priority: j.priority,
	}
}

func (j *job) message() *pb.Job { return &pb.Job{Spec: j.submitted(), Status: j.status} }
