package core

import (
	"cmp"
	"fmt"
	"maps"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/why"
)

// mostHints bounds the misspelled types of one request for which a name is suggested.
const mostHints = 10

// Submit accepts all the jobs, or none. Each has its type, and has passed api.CheckJob.
func (c *Core) Submit(caller string, batch []*pb.NewJob) (*pb.SubmitReply, error) {
	return c.SubmitStored(caller, batch, nil)
}

// SubmitStored is Submit for jobs of which some have had their payloads stored, at the places with the same indexes.
func (c *Core) SubmitStored(caller string, batch []*pb.NewJob, places []*pb.StoredPayload) (*pb.SubmitReply, error) {
	if err := c.checkSubmit(caller, batch); err != nil {
		return nil, err
	}
	reply := &pb.SubmitReply{Ids: make([]string, len(batch))}
	for i, request := range batch {
		c.warn(reply, request.Type)
		reply.KnowsResources = reply.KnowsResources || new(placement.AskIn(request)).HasAmounts()
		existing := c.jobs.ByID(request.Id)
		if twin, replaces := c.twinOf(caller, request); existing == nil && twin != nil {
			if existing = twin.Entry; replaces {
				c.replace(twin, caller, request)
				reply.Replaced = append(reply.Replaced, uint32(i))
			}
		}
		if existing != nil {
			reply.Ids[i], reply.Duplicates = existing.ID, append(reply.Duplicates, uint32(i))
		} else {
			spec := c.specFor(caller, request)
			if places != nil && places[i] != nil {
				spec.Payload, spec.StoredPayload = "", places[i]
			}
			j := c.create(spec)
			if reply.Ids[i] = j.ID; j.NamedBatch() != nil && j.NamedBatch().Stop() != nil && j.NamedBatch().Stop().Through == 0 {
				addWarning(reply, request.Type, fmt.Sprintf("%s, so jobs that join it are canceled at once: %s runs them",
					j.NamedBatch().Stop().Reason, why.Command("batch retry", request.Batch, "")))
			}
		}
	}
	return reply, nil
}

// checkSubmit counts only new jobs, so that the repeat of an accepted request is never refused.
func (c *Core) checkSubmit(caller string, batch []*pb.NewJob) error {
	in := intake{caller: caller}
	for _, request := range batch {
		if e := c.jobs.ByID(request.Id); e != nil && c.keptApart(caller, e.Caller()) {
			return api.Errorf(api.ErrConflict, "another caller has a job with the id %s: choose another", request.Id)
		} else if e != nil {
			continue
		}
		switch twin, replaces := c.twinOf(caller, request); {
		case replaces:
			in.add(twin.Tenant(), demand{bytes: int64(max(len(request.Payload)-twin.PayloadSize(), 0))})
			in.newFormat = true
		case twin == nil:
			if err := cmp.Or(c.checkIDIsFree(caller, request.Id), c.consider(&in, request)); err != nil {
				return err
			}
		}
	}
	return c.admit(&in)
}

// checkIDIsFree refuses one that Muster may yet give to a job of its own making.
func (c *Core) checkIDIsFree(caller, id string) error {
	for end := strings.LastIndexByte(id, '.'); end > 0 && c.config.Callers != nil; end = strings.LastIndexByte(id[:end], '.') {
		if e := c.jobs.ByID(id[:end]); e != nil && e.State() != jobs.Completed && c.keptApart(caller, e.Caller()) && c.maySpawn(e) {
			return api.Errorf(api.ErrConflict, "the id %s is kept for a child of another caller's job: choose another", id)
		}
	}
	return c.checkNotATick(id)
}

// warn tells a submitter if nothing is there to run a type.
func (c *Core) warn(reply *pb.SubmitReply, name string) {
	if t := c.types[name]; t != nil && (t.Executors > 0 || t.described() && c.awaited > 0) || reply.Warnings[name] != "" {
		return
	}
	var hint string
	// Each takes a look at every type.
	if len(reply.Warnings) < mostHints {
		hint = c.suggestType(name)
	}
	addWarning(reply, name, fmt.Sprintf("no worker offers the type %q yet, so its jobs wait%s", name, hint))
}

func addWarning(reply *pb.SubmitReply, typeName, text string) {
	if reply.Warnings == nil {
		reply.Warnings = map[string]string{}
	}
	reply.Warnings[typeName] = text
}

func (c *Core) suggestType(name string) string {
	return spelling.Suggest(name, func(yield func(string) bool) {
		for t := range maps.Values(c.types) {
			if t.described() && !yield(t.Name) {
				return
			}
		}
	})
}
