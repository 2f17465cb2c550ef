package conformance

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/link"
	pb "github.com/muster/muster/proto/muster/v1"
)

type check struct {
	name string
	run  func(*trial, context.Context) error
	// vital is set if the later checks cannot be made without it.
	vital bool
}

var checks = []check{
	{"hello", (*trial).hello, true},
	{"descriptor", (*trial).descriptor, true},
	{"result", (*trial).result, true},
	{"detection", (*trial).detection, false},
	{"failure", (*trial).failure, false},
	{"progress", (*trial).progress, false},
	{"heartbeat", (*trial).heartbeat, false},
	{"cancel", (*trial).cancel, false},
	{"acceptance", (*trial).acceptance, false},
	{"capacity", (*trial).capacity, false},
	{"admin restart", (*trial).restart, true},
	{"old owner", (*trial).oldOwner, false},
	{"instance", (*trial).otherInstance, false},
	{"drop", (*trial).drop, false},
}

const (
	// madeUp is the id of each job that the tap assigns. Their tokens are far below the owner's.
	madeUp = "made-up"
	// endless keeps a probe running until it is canceled.
	endless = `{"progress": 40, "wait_ms": 600000}`
)

func (t *trial) hello(ctx context.Context) error {
	joined := until(ctx, startPatience, func() bool {
		if workers, _ := t.client.Workers(ctx); len(workers) > 0 {
			t.worker = workers[0]
		}
		return t.worker != nil || look(t.tap, func(*heard) bool { return t.tap.mistake != nil })
	})
	switch {
	case !joined || t.worker == nil:
		return fmt.Errorf("no hello that the owner takes came to $MUSTER_SERVER within %s", startPatience)
	case t.worker.Slots == 0 || t.worker.DetectSlots == 0:
		return errors.New("its hello has no slots, or no detect_slots")
	case !slices.ContainsFunc(t.worker.Capabilities, func(c *pb.Capability) bool { return c.Type == probe && c.Execute && c.Detect }):
		return fmt.Errorf("to be checked, its hello must offer to execute and detect the type %s, which docs/protocol.md defines", probe)
	}
	return nil
}

func (t *trial) descriptor(ctx context.Context) error {
	for _, capability := range t.worker.Capabilities {
		if _, err := t.client.RefreshType(ctx, capability.Type); err != nil {
			return err
		}
	}
	if _, err := t.client.SetType(ctx, probe, client.Settings{"config.count": 5}); err != nil {
		return fmt.Errorf("%s needs an integer field count in a form: %w", probe, err)
	}
	return nil
}

// await submits a probe, and returns it once a condition holds or it has ended.
func (t *trial) await(ctx context.Context, payload, want string, met func(client.Job) bool) (client.Job, error) {
	receipt, err := t.client.Submit(ctx, client.NewJob{Type: probe, Payload: json.RawMessage(payload)})
	if err != nil {
		return client.Job{}, err
	}
	return t.follow(ctx, receipt.ID, want, met)
}

func (t *trial) follow(ctx context.Context, id, want string, met func(client.Job) bool) (job client.Job, err error) {
	until(ctx, patience, func() bool {
		job, err = t.client.Job(ctx, id)
		return err != nil || met(job) || job.State.Final()
	})
	if err != nil || met(job) {
		return job, err
	}
	return job, fmt.Errorf("a job with the payload %s should %s, and it is %s", job.Payload, want, describe(job))
}

func describe(job client.Job) string {
	text := fmt.Sprintf("%s in attempt %d", job.State, len(job.Attempts))
	if detail := cmp.Or(job.Error, job.WaitingReason, string(job.Result)); detail != "" {
		text += ": " + detail
	}
	return text
}

func completed(job client.Job) bool { return job.State == client.Completed && len(job.Attempts) == 1 }
func running(job client.Job) bool   { return job.State == client.Running && len(job.Attempts) == 1 }

func (t *trial) assignment(job client.Job) *pb.Assignment {
	return look(t.tap, func(h *heard) *pb.Assignment { return h.assignments[job.ID] })
}

// completionOf returns nil if none comes in time.
func (t *trial) completionOf(ctx context.Context, token uint64) (completion *pb.Completion) {
	until(ctx, patience, func() bool {
		completion = look(t.tap, func(h *heard) *pb.Completion { return h.completions[token] })
		return completion != nil
	})
	return completion
}

// awaitBeats waits for some more, of which the first may already be on its way.
func (t *trial) awaitBeats(ctx context.Context, n int) error {
	beats := func(h *heard) int { return h.beats }
	if want := look(t.tap, beats) + n; !until(ctx, workerTimeout, func() bool { return look(t.tap, beats) >= want }) {
		return errors.New("its heartbeats do not come at the heartbeat_interval of the welcome")
	}
	return nil
}

func (t *trial) result(ctx context.Context) error {
	// The number does not survive a float.
	const payload = `{"text":"é \"<😀>\"","number":9007199254740993}`
	_, err := t.await(ctx, payload, "complete with that text as its result", func(job client.Job) bool { return completed(job) && string(job.Result) == payload })
	return err
}

func (t *trial) detection(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errors.New("no batch of proposals with done set has come"))
	defer cancel()
	found, err := t.client.Detect(ctx, probe)
	switch {
	case err != nil:
		return cmp.Or(context.Cause(ctx), err)
	case found.Run.Error != "":
		return fmt.Errorf("the detection failed: %s", found.Run.Error)
	case found.Run.Jobs != 5:
		return fmt.Errorf("its config has a count of 5, and the proposals made %d jobs", found.Run.Jobs)
	}
	if run, err := t.client.WaitRun(ctx, found.Run.Id); err != nil || run.State != pb.RunState_RUN_STATE_COMPLETED {
		return errors.New("the jobs that it proposed did not all complete")
	}
	return nil
}

func (t *trial) failure(ctx context.Context) error {
	_, err := t.await(ctx, `{"fail": "as asked"}`, "fail with that error", func(job client.Job) bool {
		return job.State == client.Failed && strings.Contains(job.Error, "as asked")
	})
	return err
}

func (t *trial) progress(ctx context.Context) error {
	_, err := t.await(ctx, endless, "be running at 40%", func(job client.Job) bool { return job.Progress != nil && job.Progress.Percent == 40 })
	return err
}

func (t *trial) heartbeat(ctx context.Context) error {
	job, err := t.await(ctx, endless, "be running", running)
	if err = cmp.Or(err, t.awaitBeats(ctx, 2)); err != nil {
		return err
	}
	if token := t.assignment(job).GetToken(); !look(t.tap, func(h *heard) bool { return h.holds(token) }) {
		return errors.New("its heartbeats leave out a job that is running, which then counts as lost")
	}
	return nil
}

func (t *trial) cancel(ctx context.Context) error {
	job, err := t.await(ctx, endless, "be running", running)
	if err == nil {
		err = t.client.CancelWithReason(ctx, "to see it stop", job.ID)
	}
	if err != nil {
		return err
	}
	token := t.assignment(job).GetToken()
	if t.completionOf(ctx, token) == nil {
		return errors.New("it sent no completion for a job that was canceled: stop the job, and then report its end")
	}
	if err := t.awaitBeats(ctx, 2); err != nil {
		return err
	}
	if look(t.tap, func(h *heard) bool { return h.holds(token) }) {
		return errors.New("its heartbeats still list a job whose completion has been acknowledged")
	}
	return nil
}

func (t *trial) acceptance(ctx context.Context) error {
	const token = 1
	if err := t.tap.assign(t.worker, &pb.Assignment{Token: token, Job: madeUp, Attempt: 2, Payload: "{}", AcceptFirst: true}); err != nil {
		return err
	}
	if t.completionOf(ctx, token) == nil || !look(t.tap, func(h *heard) bool { return h.accepted[token] }) {
		return errors.New("for an assignment with accept_first, it must send a report as a request, run the job, and send its completion")
	}
	return nil
}

// room is how many probes the worker said that it takes.
func (t *trial) room() uint32 {
	own := t.worker.Capabilities[slices.IndexFunc(t.worker.Capabilities, func(c *pb.Capability) bool { return c.Type == probe })].Concurrency
	return min(cmp.Or(own, t.worker.Slots), t.worker.Slots)
}

func (t *trial) capacity(ctx context.Context) (err error) {
	var job client.Job
	for range t.room() {
		if job, err = t.await(ctx, endless, fmt.Sprintf("be one of %d that run at once", t.room()), running); err != nil {
			return err
		}
	}
	const token = 2
	repeat := t.assignment(job)
	if err := t.tap.assign(t.worker, repeat, &pb.Assignment{Token: token, Job: madeUp, Attempt: 1, Payload: "{}"}); err != nil {
		return err
	}
	outcome := t.completionOf(ctx, token).GetOutcome()
	if look(t.tap, func(h *heard) bool { return h.completions[repeat.GetToken()] != nil }) {
		return errors.New("it should pass over an assignment whose token it holds already")
	}
	if outcome != pb.Outcome_OUTCOME_AT_CAPACITY {
		return fmt.Errorf("with all %d slots full, one job more should end with OUTCOME_AT_CAPACITY, and not %s", t.room(), outcome)
	}
	return nil
}

// restart has one job end while there is no server. With room for it, another runs throughout.
func (t *trial) restart(ctx context.Context) (err error) {
	var lasting client.Job
	if t.room() > 1 {
		lasting, err = t.await(ctx, endless, "be running", running)
	}
	ending, endingErr := t.await(ctx, `{"progress": 1, "wait_ms": 1000}`, "be running", func(job client.Job) bool { return running(job) || completed(job) })
	if err = cmp.Or(err, endingErr); err != nil {
		return err
	}
	if err := t.stopAdmin(); err != nil {
		return err
	}
	link.Rest(ctx, ctx, 1500*time.Millisecond)
	if err := t.startAdmin(ctx); err != nil {
		return err
	}
	if _, err := t.follow(ctx, ending.ID, "keep its result until the server is back, and so complete in one attempt", completed); err != nil {
		return err
	}
	if _, err := t.await(ctx, "{}", "complete, once the worker has said hello again", completed); err != nil || lasting.ID == "" {
		return err
	}
	_, err = t.follow(ctx, lasting.ID, "run on through the restart, and be listed in the new hello", running)
	return err
}

func (t *trial) drop(ctx context.Context) error {
	const token = 3
	if err := t.tap.assign(t.worker, &pb.Assignment{Token: token, Job: madeUp, Attempt: 1, Payload: endless}); err != nil {
		return err
	}
	if t.completionOf(ctx, token) == nil {
		return errors.New("it should stop a job that the reply to a heartbeat names in drop, and send its completion")
	}
	return nil
}

func (t *trial) otherInstance(ctx context.Context) error {
	return t.passesOver(ctx, 4, "whose instance is not its own", func(e *pb.Execute) { e.Instance = "another" })
}

func (t *trial) oldOwner(ctx context.Context) error {
	return t.passesOver(ctx, 6, "whose epoch is below that of its welcome", func(e *pb.Execute) { e.Epoch-- })
}

// passesOver follows a wrong message with a right one, whose end shows that both have been read.
func (t *trial) passesOver(ctx context.Context, token uint64, which string, spoil func(*pb.Execute)) error {
	err := cmp.Or(
		t.tap.assignAs(t.worker, spoil, &pb.Assignment{Token: token, Job: madeUp, Attempt: 1, Payload: "{}"}),
		t.tap.assign(t.worker, &pb.Assignment{Token: token + 1, Job: madeUp, Attempt: 1, Payload: `{"wait_ms": 200}`}))
	if err == nil && (t.completionOf(ctx, token+1) == nil || look(t.tap, func(h *heard) bool { return h.completions[token] != nil })) {
		return fmt.Errorf("it should pass over a message %s, and no other", which)
	}
	return err
}
