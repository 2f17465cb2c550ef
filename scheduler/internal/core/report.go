package core

import (
	"math"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/subjects"
)

// Progress takes a worker's acceptances, reports and completions. Results have passed limits.CheckJSON.
func (c *Core) Progress(name subjects.Worker, reports *pb.Reports) *pb.ReportsReply {
	w, reply := c.sender(name), &pb.ReportsReply{}
	if w == nil {
		return reply
	}
	for _, report := range reports.Reports {
		if a := w.attempts.byToken[report.Token]; a != nil && a.job != nil {
			if start := c.joinGang(a, report.Address); start != nil {
				reply.Starts = append(reply.Starts, start)
			}
			c.report(a, report.Progress)
			c.noteEndpoint(a, report.Endpoint)
		}
	}
	c.concludeAll(w, reports.Completions)
	if len(reports.Completions) > 0 {
		c.ahead.ask(w, reports.Ahead)
	}
	return reply
}

func (c *Core) report(a *attempt, progress *pb.Progress) {
	j := a.job
	if j.State() == jobs.Assigned && a.gang == nil {
		c.accept(j)
	}
	if progress != nil {
		mask := a.offer.mask()
		clean := &pb.Progress{Stage: limits.Clip(mask.Text(progress.Stage), limits.Label), Message: limits.Clip(mask.Text(progress.Message), limits.Note), Sequence: progress.Sequence}
		if !math.IsNaN(progress.Percent) {
			clean.Percent = min(max(progress.Percent, 0), 100)
		}
		if isNews(clean, a.progress) {
			a.progress, a.progressAt = clean, c.step.Now
			c.out.Stirred = append(c.out.Stirred, j.ID)
		}
	}
	c.watch(a)
}

func (c *Core) accept(j *job) {
	c.jobs.SetState(j, jobs.Running)
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_JOB_ACCEPTED, "", "")
}

// isNews goes by the sequence, or by the content for a worker that sends none.
func isNews(progress, last *pb.Progress) bool {
	if last == nil || progress.Sequence != 0 {
		return last == nil || progress.Sequence > last.Sequence
	}
	return progress.Percent != last.Percent || progress.Stage != last.Stage || progress.Message != last.Message
}

func (c *Core) noteEndpoint(a *attempt, endpoint string) {
	j := a.job
	if endpoint == "" || !a.service() || a.rank != 0 || j.State() != jobs.Running || j.LastAttempt().Endpoint != "" {
		return
	}
	c.jobs.Edit(j)
	j.LastAttempt().Endpoint = limits.Clip(endpoint, limits.Note)
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_SERVICE_HEALTHY, "", j.LastAttempt().Endpoint)
}

// noteUsage keeps the most that any member of a gang used, since a request is for each of them.
func (c *Core) noteUsage(a *attempt, usage *pb.Usage) {
	a.offer.jobType.meter.Used(usage)
	c.jobs.Edit(a.job)
	record := a.job.LastAttempt()
	record.Usage = &pb.Usage{PeakMemory: max(usage.PeakMemory, record.Usage.GetPeakMemory()), CpuSeconds: max(usage.CpuSeconds, record.Usage.GetCpuSeconds())}
}
