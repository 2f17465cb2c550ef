package core

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const maxWaitingRuns = 10

// planDetection works out dueAt. A detector that fails in a row waits twice as
// long each time: up to 32 intervals or an hour, and never less than its interval.
func (kind *jobType) planDetection() {
	record, interval := kind.detection, kind.policy.DetectionInterval
	last := record.LastStartedAt
	if kind.cron != nil {
		tick := kind.cron.Next(time.Unix(0, max(last, kind.record.DescribedAt)))
		kind.dueAt, interval = tick.UnixNano(), kind.cron.Next(tick).Sub(tick)
		if record.Failures > 0 {
			wait := doubled(interval, record.Failures, min(32*min(interval, time.Hour), time.Hour))
			kind.dueAt = max(kind.dueAt, kind.cron.Next(time.Unix(0, last).Add(wait-interval)).UnixNano())
		}
		return
	}
	ceiling := max(interval, min(32*min(interval, time.Hour), time.Hour))
	if kind.dueAt = 0; last != 0 {
		kind.dueAt = last + int64(doubled(interval, record.Failures, ceiling))
	}
}

// followUpDue reports whether a run that was cut has ended, with no other yet in its place.
func (c *Core) followUpDue(kind *jobType) bool {
	record := kind.detection
	if record.CutRun == "" || record.Failures > 0 {
		return false
	}
	cut := c.runs[record.CutRun]
	return cut == nil || !cut.active()
}

// nextDetection is when a detection is due that nobody has asked for.
func (c *Core) nextDetection(kind *jobType) int64 {
	switch {
	case len(kind.detectors) == 0 || !kind.policy.Enabled || !kind.sound():
		return never
	case kind.detection.Repeat || c.followUpDue(kind):
		return c.now
	case c.detectionHeld:
		return never
	}
	return max(kind.dueAt, c.now)
}

func (c *Core) considerDetection(kind *jobType) {
	if len(kind.detectors) == 0 || kind.runs.detecting != nil || !kind.sound() {
		return
	}
	mayRun := kind.policy.Enabled && (kind.group == nil || c.mayDetect(kind))
	at := slices.IndexFunc(kind.runs.waiting, func(r *run) bool { return mayRun || r.preview() })
	due := c.nextDetection(kind)
	if due > c.now {
		c.wakeBy(due)
	}
	if at < 0 && (!mayRun || due > c.now) {
		return
	}
	detector := c.chooseDetector(kind)
	switch {
	case detector == nil:
	case at >= 0:
		c.startDetection(kind.runs.waiting[at], detector)
	case kind.detection.CutRun != "":
		c.startDetection(c.newRun(kind, c.config.NewID(), pb.Trigger_TRIGGER_FOLLOW_UP, ""), detector)
	default:
		c.startDetection(c.newRun(kind, c.config.NewID(), pb.Trigger_TRIGGER_SCHEDULED, ""), detector)
	}
}

// chooseDetector keeps to the leased worker while it is healthy, even if that
// means waiting for its slot: a detector may remember things between runs.
func (c *Core) chooseDetector(kind *jobType) *offer {
	if leased := c.workers[kind.detection.LeasedWorker]; leased != nil && leased.hello == nil {
		// A new owner gives the leased worker a heartbeat's time to come back.
		if patience := leased.lastSeen + int64(c.heartbeatInterval()); patience > c.now {
			c.wakeBy(patience)
			return nil
		}
	}
	free := func(o *offer) int { return int(o.worker.hello.DetectSlots) - len(o.worker.detections) }
	var best *offer
	for _, o := range kind.detectors {
		healthy := o.worker.takesWork() && c.now-o.worker.lastSeen <= int64(2*c.heartbeatInterval())
		if !healthy || !c.usable(o) {
			continue
		}
		if o.worker.id == kind.detection.LeasedWorker {
			best = o
			break
		}
		if best == nil || free(o) > free(best) || free(o) == free(best) && o.worker.lastDetected < best.worker.lastDetected {
			best = o
		}
	}
	if best == nil || free(best) <= 0 {
		return nil
	}
	return best
}

func (c *Core) startDetection(r *run, detector *offer) {
	kind, w, summary := r.kind, detector.worker, r.run()
	r.record.Token, r.record.Batch = c.newToken(), 0
	summary.State, summary.Worker = runDetecting, w.id
	if summary.StartedAt == nil {
		summary.StartedAt = c.stamp
	}
	kind.runs.waiting = without(kind.runs.waiting, r)
	w.lastDetected = r.record.Token
	c.attachDetector(r, w)
	c.saveRun(r)

	record := kind.detection
	if !r.preview() {
		record.LastStartedAt, record.Repeat, record.LeasedWorker = c.now, false, w.id
		if record.CutRun == "" {
			record.SeriesStartedAt, record.SeriesFailed = instant(summary.StartedAt), false
		}
		kind.planDetection()
		c.saveType(kind, detectionRecord)
		c.noteDetection(kind)
	}
	c.runEvent(r, pb.EventKind_EVENT_KIND_DETECTION_STARTED, summary.RequestedBy, summary.Trigger.Word())
	timeout := min(kind.policy.DetectionTimeout, time.Duration(r.deadline()-c.now))
	c.send(subjects.Detect, kind, w, &pb.Detect{
		Epoch: c.config.Epoch, Token: r.record.Token, Run: summary.Id, Config: kind.config, Context: c.record.Context,
		LastGoodRun: timestamp(record.LastGoodAt), Timeout: durationpb.New(max(timeout, time.Millisecond)), Instance: w.instance,
	})
}

func (c *Core) attachDetector(r *run, w *worker) {
	r.detector, r.detectedAt, r.misses = w, c.now, 0
	w.detections[r.record.Token], r.kind.runs.detecting = r, r
	c.watchRun(r)
}

func (c *Core) releaseDetector(r *run) {
	delete(r.detector.detections, r.record.Token)
	r.detector, r.kind.runs.detecting = nil, nil
	c.watchRun(r)
	c.saveRun(r)
}

func (c *Core) recallDetection(r *run, reason string) {
	c.send(subjects.Cancel, r.kind, r.detector, &pb.Cancel{Epoch: c.config.Epoch, Tokens: []uint64{r.record.Token}, Reason: reason})
}

// handBackDetection returns a run to wait for another detector.
func (c *Core) handBackDetection(r *run) {
	r.detector.offerOf(r.kind).restUntil = c.after(rest)
	c.releaseDetector(r)
	r.run().State, r.run().Log = runWaiting, nil
	r.kind.runs.waiting = slices.Insert(r.kind.runs.waiting, 0, r)
}

// loseDetection repeats a detection at once, but only the first time: it may be
// the detector that kills its workers.
func (c *Core) loseDetection(r *run, reason string) {
	c.endDetection(r, reason)
	if record := r.kind.detection; !r.preview() && record.Failures == 1 {
		record.Repeat = true
	}
}

func (c *Core) endDetection(r *run, failure string) {
	kind, summary := r.kind, r.run()
	c.releaseDetector(r)
	summary.State = runExecuting
	if failure != "" {
		summary.Error = failure
	}
	if summary.Error != "" {
		kind.meter.failedDetections++
		c.runEvent(r, pb.EventKind_EVENT_KIND_DETECTION_FAILED, "", summary.Error)
	} else {
		kind.meter.goodDetections++
		c.runEvent(r, pb.EventKind_EVENT_KIND_DETECTION_FINISHED, "", describeFindings(summary))
	}
	if !r.preview() {
		c.advanceSeries(r)
		kind.planDetection()
		c.saveType(kind, detectionRecord)
	}
	c.concludeRun(r)
}

// advanceSeries follows a detection. Runs that are cut form a series with the one
// that ends it, and only a series with no failure moves the time of the last good
// run, since a detector may look no further back than that.
func (c *Core) advanceSeries(r *run) {
	record, summary := r.kind.detection, r.run()
	switch {
	case summary.Cut:
		record.CutRun, record.Failures = summary.Id, 0
	case summary.Error != "":
		record.Failures, record.LeasedWorker = record.Failures+1, ""
		if record.CutRun == "" {
			c.endSeries(r.kind)
		}
	default:
		if record.Failures = 0; !record.SeriesFailed {
			r.record.GoodSince = record.SeriesStartedAt
		}
		c.endSeries(r.kind)
	}
}

func (c *Core) endSeries(kind *jobType) {
	kind.detection.CutRun = ""
	c.forgetTaken(kind)
	c.saveType(kind, detectionRecord)
}

func describeFindings(summary *pb.Run) string {
	text := fmt.Sprintf("%d proposed, %d new", summary.Proposed, summary.Jobs)
	if summary.Cut {
		text += "; cut, with more to find"
	}
	return text
}

// Detect starts a run by hand. Without execute it is a preview.
func (c *Core) Detect(caller string, request *pb.DetectRequest) (*pb.RunDetail, error) {
	if c.runs[request.Run] != nil {
		return c.ShowRun(&pb.ShowRunRequest{Id: request.Run})
	}
	kind, err := c.findType(request.Type)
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
	case len(kind.detectors) == 0 && !c.awaitsWorkers():
		return nil, api.Errorf(api.ErrConflict, "no worker has a detector for %s", kind.name)
	case kind.configProblem != "":
		return nil, api.Errorf(api.ErrConflict, "%s", c.whyHeld(kind, heldByConfig))
	case request.Execute && !kind.policy.Enabled:
		return nil, api.Errorf(api.ErrConflict, "%s", c.whyHeld(kind, heldPaused))
	case len(kind.runs.waiting) >= maxWaitingRuns:
		return nil, api.Errorf(api.ErrFull, "%s already has %s waiting", kind.name, spelling.Count(maxWaitingRuns, "run"))
	}
	c.showProposalsOf(c.newRun(kind, id, trigger, caller))
	return c.ShowRun(&pb.ShowRunRequest{Id: id})
}
