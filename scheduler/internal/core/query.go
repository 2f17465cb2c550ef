package core

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
)

const (
	pageSize = 1000
	// listVisits bounds how long a list with a rare filter holds up dispatch, and listLooks how long its waiting reasons do.
	listVisits = 50_000
	listLooks  = 200_000
	shownJobs  = 100
)

// Found is a job, or where history holds it.
type Found struct {
	Job     *pb.Job
	Place   jobs.Place
	Ordinal uint64
	// Failure is set in a list that goes by it.
	Failure jobs.Failure
}

// FindJob looks a job up by id. With ownOnly, its waiting reason says nothing of other callers' work.
func (c *Core) FindJob(id string, ownOnly bool) (Found, error) {
	e := c.jobs.ByID(id)
	if e == nil {
		return Found{}, c.noSuchJob(id)
	}
	return c.found(e, ownOnly), nil
}

// Record is FindJob without the waiting reason and the progress, which take longer.
func (c *Core) Record(id string) (record Found, found bool) {
	if e := c.jobs.ByID(id); e != nil {
		return recordOf(e), true
	}
	return Found{}, false
}

func recordOf(e *entry) Found {
	if e.Job != nil {
		return Found{Job: e.Job.Snapshot(), Ordinal: e.Ordinal}
	}
	return Found{Job: e.Record(nil), Place: e.Place(), Ordinal: e.Ordinal}
}

func (c *Core) found(e *entry, ownOnly bool) Found {
	j := e.Job
	if j == nil {
		return recordOf(e)
	}
	record := j.Snapshot()
	var progressAt int64
	if a := j.Live.attempt; a != nil {
		record.WaitingReason, record.Progress, progressAt = a.whyNotUnderWay(), a.progress, a.progressAt
	} else if j.State() == jobs.Pending {
		record.WaitingReason = c.whyPending(j, audience{j.Caller(), ownOnly})
	}
	record.Problem = c.serviceProblem(j).GetMessage()
	record.Revision = fmt.Sprintf("%d.%d.%d.%t", j.State(), j.LastAttempt().GetToken(), progressAt, j.LastAttempt().GetEndpoint() != "")
	return Found{Job: record, Ordinal: e.Ordinal}
}

// StateOf is unspecified for a job that is not known.
func (c *Core) StateOf(id string) pb.JobState {
	if e := c.jobs.ByID(id); e != nil {
		return e.State()
	}
	return pb.JobState_JOB_STATE_UNSPECIFIED
}

// page returns as many items as fit in a message, and where the next page starts.
func page[V any, M proto.Message](request *pb.PageRequest, show func(V) M, items iter.Seq2[string, V]) (shown []M, next string) {
	size := 0
	for name, item := range items {
		if n := len(shown); n == pageSize || n > 0 && n == int(request.Limit) || size >= limits.Batch {
			return shown, next
		}
		shown, next = append(shown, show(item)), name
		size += proto.Size(shown[len(shown)-1])
	}
	return shown, ""
}

// after yields the items whose names follow one, in order. It sorts them all, so it is for thousands at most.
func after[V any](name string, items map[string]V) iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		for _, key := range slices.Sorted(maps.Keys(items)) {
			if key > name && !yield(key, items[key]) {
				return
			}
		}
	}
}

// ListTypes returns a page of job types.
func (c *Core) ListTypes(request *pb.PageRequest) *pb.TypeList {
	list := &pb.TypeList{}
	list.Types, list.Next = page(request, func(t *jobType) *pb.TypeInfo { return c.typeInfo(t, false) }, func(yield func(string, *jobType) bool) {
		for _, t := range c.typeOrder {
			if t.Name > request.After && c.inUse(t) && !yield(t.Name, t) {
				return
			}
		}
	})
	return list
}

// ShowType returns a type with its settings and descriptor.
func (c *Core) ShowType(name string) (*pb.TypeInfo, error) {
	t, err := c.findType(name)
	if err != nil {
		return nil, err
	}
	return c.typeInfo(t, true), nil
}

func (c *Core) typeInfo(t *jobType, whole bool) *pb.TypeInfo {
	info := &pb.TypeInfo{
		Name: t.Name, Description: t.record.TypeDescriptor.GetDescription(), Paused: !t.policy.Enabled,
		Workers: uint32(t.Executors), Detectors: uint32(len(t.detectors)), Jobs: c.jobs.CountsOf(t.Name).Message(),
		LastGoodRun: step.Timestamp(t.detection.Record.LastGoodAt),
		Revision:    t.record.Revision, Service: t.Service,
	}
	info.Warning = t.withHiddenDefaults(settings.DetectionWarning(t.policy.DetectionSchedule))
	if len(t.detectors) > 0 && t.sound() {
		info.NextDetection = step.Timestamp(t.detection.NextAt())
	}
	info.State, info.Problem = c.typeState(t)
	if whole {
		info.Settings, info.TypeDescriptor = t.settings, form.Public(form.Hiding(t.record.TypeDescriptor, t.record.Sensitive))
	}
	return info
}

// ListRuns returns a type's active runs, and its last good and failed ones.
func (c *Core) ListRuns(typeName string) (*pb.RunList, error) {
	t, err := c.findType(typeName)
	if err != nil {
		return nil, err
	}
	return t.detection.List(shownJobs), nil
}

// ShowRun returns a run with a page of its proposals.
func (c *Core) ShowRun(request *pb.ShowRunRequest) (*pb.RunDetail, error) {
	r := c.detection.Run(request.Id)
	if r == nil {
		return nil, api.Errorf(api.ErrNotFound, "there is no run %.130q in queue %s", request.Id, c.config.Queue)
	}
	detail := r.Detail(int(request.Offset))
	if detail.Run.State == detection.Waiting {
		detail.WaitingReason = c.whyRunWaits(r)
	}
	return detail, nil
}

// ListWorkers returns a page of workers.
func (c *Core) ListWorkers(request *pb.PageRequest) *pb.WorkerList {
	reservedFor := map[*placement.Worker]string{}
	for _, r := range c.fleet.Reservations() {
		for _, offer := range r.Offers {
			reservedFor[offer.Worker] = cmp.Or(reservedFor[offer.Worker], c.reservedFor(r))
		}
	}
	list := &pb.WorkerList{}
	list.Workers, list.Next = page(request, func(w *worker) *pb.WorkerInfo { return c.workerInfo(w, reservedFor[&w.Worker]) }, after(request.After, c.workers))
	return list
}

func (c *Core) workerInfo(w *worker, reservedFor string) *pb.WorkerInfo {
	held := &w.Use.Held
	info := &pb.WorkerInfo{
		Id: w.ID, Caller: w.name.Caller(), Host: w.hello.GetHost(), State: "ready", Mode: w.mode,
		Slots: w.hello.GetSlots(), SlotsUsed: uint32(w.slotsUsed()), ServiceSlots: w.hello.GetServiceSlots(), ServiceSlotsUsed: uint32(held.ServiceSlots),
		Gpus: w.hello.GetGpus(), GpusUsed: uint32(held.GPUs), Capacity: w.hello.GetCapacity(), Requested: held.Message(), ReservedFor: reservedFor,
		DetectSlots: w.hello.GetDetectSlots(), DetectSlotsUsed: uint32(len(w.detections)),
		Capabilities: w.hello.GetCapabilities(), Labels: w.hello.GetLabels(), LastSeen: step.Timestamp(w.lastSeen), Waiting: w.unstarted,
		Troubles: c.troublesOf(w), ReloadError: w.reloadError,
	}
	switch {
	case w.drain || w.draining || w.removal != nil:
		info.State = "draining"
	case w.hello == nil:
		info.State = "awaited"
	case len(info.Troubles) > 0:
		info.State = "resting"
	}
	for a := range w.attempts.all {
		if len(info.Running) == shownJobs {
			break
		}
		if a.job != nil {
			info.Running = append(info.Running, &pb.RunningJob{Job: a.job.ID, Type: a.offer.jobType.Name, Progress: a.progress})
		}
	}
	return info
}

// States yields the id and state of every job that is kept.
func (c *Core) States() iter.Seq2[string, pb.JobState] {
	return func(yield func(string, pb.JobState) bool) {
		for e := range c.jobs.Before(math.MaxUint64, nil) {
			if !yield(e.ID, e.State()) {
				return
			}
		}
	}
}

// Kept is the number of those jobs.
func (c *Core) Kept() int { return c.jobs.Len() }
