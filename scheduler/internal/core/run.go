package core

import (
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/subjects"
)

const maxWaitingRuns = 10

// A run is an active one, with the worker that detects for it.
type run struct {
	*detection.Run
	jobType *jobType
	timer   timer

	detector   *worker
	detectedAt int64
	misses     int
}

// deadline is never for a nil run.
func (r *run) deadline() int64 {
	if r == nil {
		return never
	}
	return r.Deadline()
}

func (c *Core) addRun(of *detection.Run) *run {
	r := &run{Run: of, jobType: c.types[of.Type.Name]}
	r.timer.Target, c.runs[of.Summary().Id] = r, r
	return r
}

// followRun comes after anything that may have moved a run on.
func (c *Core) followRun(r *run) {
	if r.detector != nil && r.Type.Detecting != r.Run {
		delete(r.detector.detections, r.Record.Token)
		r.detector = nil
	}
	at := r.Deadline()
	switch {
	case !r.Active():
		at = never
		delete(c.runs, r.Summary().Id)
	case r.Closing():
		at = never
	case r.detector != nil:
		at = min(at, r.detectedAt+int64(r.jobType.policy.DetectionTimeout+timeoutGrace))
	}
	c.timeouts.Set(&r.timer, at)
}

func (t *jobType) hasDetector() bool {
	return slices.ContainsFunc(t.detectors, func(o *offer) bool { return o.worker.takesWork() && o.configured() })
}

func (c *Core) considerDetection(t *jobType) {
	if len(t.detectors) == 0 || !t.sound() {
		return
	}
	waiting, due := t.detection.Due()
	if !due {
		return
	}
	w := c.chooseDetector(t)
	if w == nil {
		return
	}
	if waiting == nil {
		waiting = c.addRun(t.detection.NewDueRun(c.config.NewID())).Run
	}
	r := c.runs[waiting.Summary().Id]
	r.StartDetection(w.ID, c.newToken())
	w.lastDetected = r.Record.Token
	c.attachDetector(r, w)
	timeout := min(t.policy.DetectionTimeout, time.Duration(r.Deadline()-c.step.Now))
	c.out.send(subjects.Detect, t, w, &pb.Detect{
		Epoch: c.config.Epoch, Token: r.Record.Token, Run: r.Summary().Id, Config: w.offers[t].edition.config, Context: c.record.Context,
		LastGoodRun: step.Timestamp(t.detection.Record.LastGoodAt), Timeout: durationpb.New(max(timeout, time.Millisecond)), Instance: w.instance,
		Sensitive: w.offers[t].edition.sensitive, TakesOptions: true, DescriptorDigest: w.offers[t].edition.digest,
	})
}

// chooseDetector keeps to the leased worker while it is healthy, even if that
// means waiting for its slot: a detector may remember things between runs.
func (c *Core) chooseDetector(t *jobType) *worker {
	leased, interval := c.workers[t.detection.Record.LeasedWorker], c.config.heartbeatInterval()
	if leased != nil && leased.hello == nil && leased.removal == nil {
		// A new owner gives the leased worker a heartbeat's time to come back.
		if patience := leased.lastSeen + int64(interval); patience > c.step.Now {
			c.step.WakeBy(patience)
			return nil
		}
	}
	free := func(w *worker) int { return int(w.hello.DetectSlots) - len(w.detections) }
	ready := func(o *offer) bool {
		return o.worker.takesWork() && c.step.Since(o.worker.lastSeen) <= 2*interval && o.configured()
	}
	// What keeps a worker from running jobs may well keep it from detecting.
	anyWell := slices.ContainsFunc(t.detectors, func(o *offer) bool { return o.trouble == nil && ready(o) })
	var best *worker
	for _, o := range t.detectors {
		w := o.worker
		if !ready(o) || o.Resting || o.trouble != nil && anyWell {
			continue
		}
		if w == leased {
			best = w
			break
		}
		if best == nil || free(w) > free(best) || free(w) == free(best) && w.lastDetected < best.lastDetected {
			best = w
		}
	}
	if best == nil || free(best) <= 0 {
		return nil
	}
	return best
}

func (c *Core) attachDetector(r *run, w *worker) {
	r.detector, r.detectedAt, r.misses, w.detections[r.Record.Token] = w, c.step.Now, 0, r
	c.followRun(r)
}

func (c *Core) recallDetection(r *run, reason string) {
	if r.detector != nil {
		c.out.send(subjects.Cancel, r.jobType, r.detector, &pb.Cancel{Epoch: c.config.Epoch, Tokens: []uint64{r.Record.Token}, Reason: reason})
	}
}

func (r *run) expire(c *Core) {
	if r.Deadline() <= c.step.Now {
		c.closeRun(r, detection.Failed, "", r.Overtime())
		return
	}
	reason := "the detection timed out after " + spelling.FormatDuration(r.jobType.policy.DetectionTimeout)
	c.recallDetection(r, reason)
	r.EndDetection(reason)
	c.followRun(r)
}

// closeRun ends a run early, with the jobs that remain.
func (c *Core) closeRun(r *run, state pb.RunState, actor, reason string) {
	c.recallDetection(r, reason)
	r.Close(state, actor, reason)
	c.followRun(r)
	c.cancelJobsOf(r)
}

// cancelJobsOf does so a slice at a time. Meanwhile none of them starts.
func (c *Core) cancelJobsOf(r *run) {
	if b := c.jobs.Batch(jobs.Run, r.Summary().Id); b != nil {
		c.reconsiderAll(b, nil)
	}
}

// Detect starts a run by hand. Without execute it is a preview.
func (c *Core) Detect(caller string, request *pb.DetectRequest) (*pb.RunDetail, error) {
	if c.detection.Run(request.Run) != nil {
		return c.ShowRun(&pb.ShowRunRequest{Id: request.Run})
	}
	t, err := c.findType(request.Type)
	if err != nil {
		return nil, err
	}
	id, trigger := request.Run, pb.Trigger_TRIGGER_PREVIEW
	if id == "" {
		id = c.config.NewID()
	}
	if request.Execute {
		trigger = pb.Trigger_TRIGGER_MANUAL
	}
	switch {
	case subjects.CheckID(id) != nil:
		return nil, api.Errorf(api.ErrInvalid, "%.130q cannot be a run's id", id)
	case len(t.detectors) == 0 && c.awaited == 0:
		return nil, api.Errorf(api.ErrConflict, "no worker has a detector for %s", t.Name)
	case t.misconfigured():
		return nil, api.Errorf(api.ErrConflict, "%s", c.whyHeld(t, placement.BadConfig))
	case request.Execute && !t.policy.Enabled:
		return nil, api.Errorf(api.ErrConflict, "%s", c.whyHeld(t, placement.Paused))
	case t.detection.WaitingRuns() >= maxWaitingRuns:
		return nil, api.Errorf(api.ErrFull, "%s already has %s waiting", t.Name, spelling.Count(maxWaitingRuns, "run"))
	}
	c.addRun(t.detection.NewRun(id, trigger, caller))
	return c.ShowRun(&pb.ShowRunRequest{Id: id})
}
