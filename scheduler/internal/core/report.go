package core

import (
	"math"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// Progress takes a worker's acceptances, reports and completions. Results have passed limits.CheckJSON.
func (c *Core) Progress(name subjects.Worker, reports *pb.Reports) *pb.ReportsReply {
	w, reply := c.sender(name), &pb.ReportsReply{}
	if w == nil {
		return reply
	}
	for _, report := range reports.Reports {
		if a := w.attempts[report.Token]; a != nil && a.job != nil {
			if start := c.joinGang(a, report.Address); start != nil {
				reply.Starts = append(reply.Starts, start)
			}
			c.report(a, report.Progress)
			c.noteEndpoint(a, report.Endpoint)
		}
	}
	c.concludeAll(w, reports.Completions)
	return reply
}

func (c *Core) report(a *attempt, progress *pb.Progress) {
	j := a.job
	if j.state == assigned && a.gang == nil {
		c.accept(j)
	}
	if progress != nil {
		clean := &pb.Progress{Stage: limits.Clip(progress.Stage, limits.Label), Message: limits.Clip(progress.Message, limits.Note), Sequence: progress.Sequence}
		if !math.IsNaN(progress.Percent) {
			clean.Percent = min(max(progress.Percent, 0), 100)
		}
		if isNews(clean, a.progress) {
			a.progress, a.progressAt = clean, c.now
			c.out.Stirred = append(c.out.Stirred, j.id)
		}
	}
	c.watch(a)
}

func (c *Core) accept(j *job) {
	c.setState(j, running)
	c.jobEvent(j, pb.EventKind_EVENT_KIND_JOB_ACCEPTED, "", "")
}

// isNews goes by the sequence, or by the content for a worker that sends none.
func isNews(progress, last *pb.Progress) bool {
	if last == nil || progress.Sequence != 0 {
		return last == nil || progress.Sequence > last.Sequence
	}
	return progress.Percent != last.Percent || progress.Stage != last.Stage || progress.Message != last.Message
}
