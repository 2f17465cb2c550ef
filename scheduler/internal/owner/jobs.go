package owner

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/storage"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// pageTime is when a page is cut short, so that one comes in time even if history is behind a slow link.
const pageTime = time.Second

// A reader gives one request the records that the core has found.
type reader struct {
	history  *storage.JobReader
	payloads *payloadCache
}

// reader is for a request that the loop has answered, since the streams are open by then.
func (o *Owner) reader() *reader { return &reader{o.streams.History.Reader(), &o.payloads.cache} }

// fetch reads a job and its payload if need be. It is nil if retention took it meanwhile.
func (r *reader) fetch(ctx context.Context, found core.Found) (job *pb.Job, err error) {
	if job = found.Job; job == nil {
		if job, err = r.history.Read(ctx, found.Place.List, found.Place.Position); job == nil {
			return nil, err
		}
	}
	switch job, err = r.payloads.fill(ctx, job); {
	case err == nil:
	case errors.Is(err, storage.ErrPayloadLost):
		job.Problem = "its payload is lost from storage"
	case errors.Is(err, errPayloadGone) && found.Job == nil:
		return nil, nil
	case errors.Is(err, errPayloadGone) && job.Status.GetState().Final():
		// Whoever waited for it still gets its result.
		job.Problem = "its payload is no longer kept"
	default:
		return nil, api.Errorf(api.ErrUnavailable, "the payload of job %s cannot be read at present: %v", job.Spec.Id, err)
	}
	return job, nil
}

func (c call) showJob(ctx context.Context, request *pb.ShowJobRequest) (*pb.Job, error) {
	found, err := hold(ctx, c, func(state *core.Core, changed *pb.Job) (core.Found, *signal, error) {
		if changed.GetStatus().GetState().Final() {
			return core.Found{Job: changed}, nil, nil
		}
		if err := c.hidden(state, request.Id); err != nil {
			return core.Found{}, nil, err
		}
		found, err := state.FindJob(request.Id, c.grant.OwnJobsOnly())
		live := err == nil && !state.StateOf(request.Id).Final()
		if live && (request.AwaitEnd || request.AwaitChangeFrom == found.Job.Revision) {
			return found, c.signals.on(request.Id), nil
		}
		return found, nil, err
	})
	if err != nil {
		return nil, err
	}
	job, err := c.reader().fetch(ctx, found)
	if job == nil && err == nil {
		err = api.Errorf(api.ErrNotFound, "job %s is no longer kept", request.Id)
	}
	return job, err
}

func (c call) waitJobs(ctx context.Context, request *pb.WaitRequest) (*pb.WaitReply, error) {
	if err := checkCount(request.Ids, limits.BatchJobs); err != nil {
		return nil, err
	}
	if len(request.Ids) == 0 && c.grant.OwnJobsOnly() {
		return nil, c.grant.Refusal("wait for the whole queue: give the ids of its jobs")
	}
	reply, ended := &pb.WaitReply{States: make([]pb.JobState, len(request.Ids))}, 0
	return hold(ctx, c, func(state *core.Core, changed *pb.Job) (*pb.WaitReply, *signal, error) {
		if len(request.Ids) == 0 && state.Live() > 0 {
			return reply, c.signals.on(idleKey), nil
		}
		if changed.GetStatus().GetState().Final() {
			reply.States[ended], ended = changed.Status.State, ended+1
		}
		for ; ended < len(request.Ids); ended++ {
			id := request.Ids[ended]
			if reply.States[ended] = c.stateOf(state, id); reply.States[ended] != pb.JobState_JOB_STATE_UNSPECIFIED && !reply.States[ended].Final() {
				if changed == nil {
					for i := ended; i < len(request.Ids); i++ {
						reply.States[i] = c.stateOf(state, request.Ids[i])
					}
				}
				return reply, c.signals.on(id), nil
			}
		}
		reply.Done = true
		return reply, nil, nil
	})
}

func checkCount(ids []string, limit int) error {
	if len(ids) > limit {
		return api.Errorf(api.ErrInvalid, "the request names %d jobs, over the limit of %d", len(ids), limit)
	}
	return nil
}

func (c call) jobLogs(ctx context.Context, request *pb.LogsRequest) (*pb.LogPage, error) {
	job, err := c.showJob(ctx, &pb.ShowJobRequest{Id: request.Id})
	if err != nil {
		return nil, err
	}
	page, err := c.config.Store.Logs.Read(ctx, c.queue, job, request.Cursor)
	page.Ended = job.Status.GetState().Final()
	return page, err
}

func (c call) cancelJobs(ctx context.Context, request *pb.ChangeJobsRequest) (*pb.ChangeJobsReply, error) {
	return c.changeJobs(ctx, request, func(state *core.Core) *pb.ChangeJobsReply { return state.Cancel(c.caller, request) })
}

func (c call) setJobs(ctx context.Context, request *pb.ChangeJobsRequest) (*pb.ChangeJobsReply, error) {
	change, err := api.ParseJobChange(request.Changes)
	if err != nil {
		return nil, api.Invalid(err)
	}
	return c.changeJobs(ctx, request, func(state *core.Core) *pb.ChangeJobsReply { return state.SetJobs(c.caller, request, change) })
}

// changeJobs leaves in the request only the jobs that the caller may see.
func (c call) changeJobs(ctx context.Context, request *pb.ChangeJobsRequest, change func(*core.Core) *pb.ChangeJobsReply) (*pb.ChangeJobsReply, error) {
	if err := checkCount(request.Ids, limits.BatchChanges); err != nil {
		return nil, err
	}
	return ask(ctx, c, func(state *core.Core) (*pb.ChangeJobsReply, error) {
		hidden := map[string]*pb.Error{}
		request.Ids = slices.DeleteFunc(request.Ids, func(id string) bool {
			if err := c.hidden(state, id); err != nil {
				hidden[id] = api.AsError(err)
			}
			return hidden[id] != nil
		})
		reply := change(state)
		maps.Copy(reply.Refused, hidden)
		return reply, nil
	})
}

func (c call) retryJobs(ctx context.Context, request *pb.ChangeJobsRequest) (*pb.ChangeJobsReply, error) {
	if err := checkCount(request.Ids, limits.BatchChanges); err != nil {
		return nil, err
	}
	retry := core.NewRetry(c.caller, request)
	for !retry.Done() {
		missing, err := ask(ctx, c, func(state *core.Core) ([]jobs.Place, error) { return state.Retry(retry), nil })
		if err != nil {
			return nil, err
		}
		history := c.streams.History.Reader()
		for _, place := range missing {
			if retry.Fetched[place], err = history.Read(ctx, place.List, place.Position); err != nil {
				return nil, err
			}
		}
	}
	return retry.Reply, nil
}
