package core

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	pageSize = 1000
	// listVisits bounds how long a list with a rare filter holds up dispatch.
	listVisits = 50_000
	shownJobs  = 100
)

// Found is a job, or where history holds it.
type Found struct {
	Job     *pb.Job
	Place   Place
	Ordinal uint64
}

// FindJob looks a job up by id.
func (c *Core) FindJob(id string) (Found, error) {
	e := c.jobs.byID(id)
	if e == nil {
		return Found{}, c.noSuchJob(id)
	}
	return c.found(e), nil
}

func (c *Core) found(e *entry) Found {
	j := e.job
	if j == nil {
		return Found{e.unarchived, e.place(), e.ordinal}
	}
	record := j.message()
	if j.unsaved {
		// The rest of this step may still change it.
		record.Status = proto.CloneOf(j.status)
	}
	if j.state == pending {
		record.WaitingReason = c.why(j)
	} else if j.attempt != nil {
		record.WaitingReason = j.attempt.whyNotUnderWay()
	}
	var progressAt int64
	if a := j.attempt; a != nil {
		record.Progress, progressAt = a.progress, a.progressAt
	}
	record.Revision = fmt.Sprintf("%d.%d.%d.%t", j.state, j.lastAttempt().GetToken(), progressAt, j.lastAttempt().GetEndpoint() != "")
	return Found{Job: record, Ordinal: e.ordinal}
}

// StateOf is unspecified for a job that is not known.
func (c *Core) StateOf(id string) pb.JobState {
	if e := c.jobs.byID(id); e != nil {
		return e.state
	}
	return pb.JobState_JOB_STATE_UNSPECIFIED
}

// ListJobs returns a page of jobs, newest first, and the cursor for the next or 0.
func (c *Core) ListJobs(request *pb.ListJobsRequest) (jobs []Found, cursor uint64) {
	wantedState := func(n *counts) bool {
		return len(request.States) == 0 || slices.ContainsFunc(request.States, func(s pb.JobState) bool { return s >= 0 && s <= stale && n[s] > 0 })
	}
	kind := c.types[request.Type]
	if request.Type != "" && (kind == nil || !wantedState(&kind.counts)) {
		return nil, 0
	}
	if request.Services && !slices.ContainsFunc(c.typeOrder, func(kind *jobType) bool { return kind.service() && wantedState(&kind.counts) }) {
		return nil, 0
	}
	limit, visits := min(cmp.Or(int(request.Limit), pageSize), pageSize), 0
	for e := range c.jobs.before(cmp.Or(request.Cursor, math.MaxUint64), func(k *chunk) bool { return wantedState(&k.counts) }) {
		if visits++; len(jobs) == limit || visits > listVisits {
			return jobs, e.ordinal + 1
		}
		switch {
		case kind != nil && e.kind != kind, request.Services && !e.kind.service():
		case request.SubmittedBy != "" && e.origin.Value().caller != request.SubmittedBy:
		case len(request.States) > 0 && !slices.Contains(request.States, e.state):
		case request.Tenant != nil && e.tenant() != cmp.Or(*request.Tenant, api.DefaultTenant):
		case request.Brief:
			jobs = append(jobs, Found{Job: &pb.Job{Spec: &pb.JobSpec{Id: e.id}, Status: &pb.JobStatus{State: e.state}}, Ordinal: e.ordinal})
		default:
			jobs = append(jobs, c.found(e))
		}
	}
	return jobs, 0
}

// page returns what follows a name, as far as fits in a message, and where the next page starts.
func page[V any, M proto.Message](items map[string]V, request *pb.PageRequest, show func(V) M) (shown []M, next string) {
	var names []string
	for name := range items {
		if name > request.After {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	size := 0
	for i, name := range names {
		if i == pageSize || i > 0 && i == int(request.Limit) || size >= limits.Batch {
			return shown, names[i-1]
		}
		shown = append(shown, show(items[name]))
		size += proto.Size(shown[i])
	}
	return shown, ""
}

// ListTypes returns a page of job types.
func (c *Core) ListTypes(request *pb.PageRequest) *pb.TypeList {
	list := &pb.TypeList{}
	list.Types, list.Next = page(c.types, request, func(kind *jobType) *pb.TypeInfo { return c.typeInfo(kind, false) })
	return list
}

// ShowType returns a type with its settings and descriptor.
func (c *Core) ShowType(name string) (*pb.TypeInfo, error) {
	kind, err := c.findType(name)
	if err != nil {
		return nil, err
	}
	return c.typeInfo(kind, true), nil
}

func (c *Core) typeInfo(kind *jobType, whole bool) *pb.TypeInfo {
	info := &pb.TypeInfo{
		Name: kind.name, Description: kind.record.TypeDescriptor.GetDescription(), Paused: !kind.policy.Enabled,
		Workers: uint32(kind.executors), Detectors: uint32(len(kind.detectors)), Jobs: kind.counts.message(),
		NextDetection: timestamp(c.nextDetection(kind)), LastGoodRun: timestamp(kind.detection.LastGoodAt),
		Problem: cmp.Or(kind.rejection, kind.configProblem), Revision: kind.record.Revision, Service: kind.service(),
	}
	if info.Problem == "" && !kind.described() {
		info.Problem = c.whyHeld(kind, heldUndescribed)
	}
	if whole {
		info.Settings, info.TypeDescriptor = kind.settings, form.Public(kind.record.TypeDescriptor)
	}
	return info
}

// ListRuns returns a type's active runs, and its last good and failed ones.
func (c *Core) ListRuns(typeName string) (*pb.RunList, error) {
	kind, err := c.findType(typeName)
	if err != nil {
		return nil, err
	}
	runs := slices.Concat(kind.runs.active[max(len(kind.runs.active)-shownJobs, 0):], kind.runs.good, kind.runs.failed)
	slices.SortFunc(runs, func(a, b *run) int { return cmp.Compare(b.record.Serial, a.record.Serial) })
	list := &pb.RunList{FollowUpDue: c.followUpDue(kind) || kind.detection.Repeat}
	for _, r := range runs {
		list.Runs = append(list.Runs, proto.CloneOf(r.run()))
	}
	return list, nil
}

// ShowRun returns a run with a page of its proposals.
func (c *Core) ShowRun(request *pb.ShowRunRequest) (*pb.RunDetail, error) {
	r := c.runs[request.Id]
	if r == nil {
		return nil, api.Errorf(api.ErrNotFound, "there is no run %.130q in queue %s", request.Id, c.config.Queue)
	}
	detail := &pb.RunDetail{Run: proto.CloneOf(r.run())}
	if detail.Run.State == runWaiting {
		detail.WaitingReason = c.whyRunWaits(r)
	}
	size := 0
	for _, proposal := range r.shown.proposals[min(int(request.Offset), len(r.shown.proposals)):] {
		if size >= limits.Batch {
			break
		}
		detail.Proposals, size = append(detail.Proposals, proposal), size+proto.Size(proposal)
	}
	return detail, nil
}

// ListWorkers returns a page of workers.
func (c *Core) ListWorkers(request *pb.PageRequest) *pb.WorkerList {
	list := &pb.WorkerList{}
	list.Workers, list.Next = page(c.workers, request, (*worker).info)
	return list
}

func (w *worker) info() *pb.WorkerInfo {
	info := &pb.WorkerInfo{
		Id: w.id, Caller: w.name.Caller(), Host: w.hello.GetHost(), State: "ready",
		Slots: w.hello.GetSlots(), SlotsUsed: uint32(w.slotsUsed()), Mode: w.mode,
		ServiceSlots: w.hello.GetServiceSlots(), ServiceSlotsUsed: uint32(w.used.services), Gpus: w.hello.GetGpus(), GpusUsed: uint32(w.used.gpus),
		DetectSlots: w.hello.GetDetectSlots(), DetectSlotsUsed: uint32(len(w.detections)),
		Capabilities: w.hello.GetCapabilities(), Labels: w.hello.GetLabels(), LastSeen: timestamp(w.lastSeen), Waiting: w.unstarted,
	}
	if w.claimant != nil && w.claimant.aside != nil {
		info.ReservedFor = w.claimant.best().id
	}
	switch {
	case w.hello == nil:
		info.State = "awaited"
	case w.drain || w.draining:
		info.State = "draining"
	}
	for _, a := range inOrder(w.attempts) {
		if a.job != nil && len(info.Running) < shownJobs {
			info.Running = append(info.Running, &pb.RunningJob{Job: a.job.id, Type: a.offer.kind.name, Progress: a.progress})
		}
	}
	return info
}

// States yields the id and state of every job that is kept.
func (c *Core) States() iter.Seq2[string, pb.JobState] {
	return func(yield func(string, pb.JobState) bool) {
		for e := range c.jobs.before(never, func(*chunk) bool { return true }) {
			if !yield(e.id, e.state) {
				return
			}
		}
	}
}

// Kept is the number of those jobs.
func (c *Core) Kept() int { return c.jobs.index.size() }
