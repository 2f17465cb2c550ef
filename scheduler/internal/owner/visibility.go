package owner

import (
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// hidden returns the error for an unknown job if the caller may not see it.
func (c call) hidden(state *core.Core, id string) error {
	if c.grant.OwnJobsOnly() {
		return state.CheckOwn(c.caller, id)
	}
	return nil
}

func (c call) stateOf(state *core.Core, id string) pb.JobState {
	if c.hidden(state, id) != nil {
		return pb.JobState_JOB_STATE_UNSPECIFIED
	}
	return state.StateOf(id)
}

func (c call) hiddenPipeline(state *core.Core, id string) error {
	if c.grant.OwnJobsOnly() {
		return state.CheckOwnPipeline(c.caller, id)
	}
	return nil
}
