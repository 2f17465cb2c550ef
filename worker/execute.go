package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker/internal/shutdown"
)

// A shipment is what the jobs of one request share.
type shipment struct {
	config      Values
	context     map[string]string
	sensitive   []string
	stopTimeout time.Duration
}

func (s *session) execute(kind *served, request *pb.Execute, _ *nats.Msg) {
	if !s.heeds(request.Epoch) {
		return
	}
	shared := &shipment{parseValues(request.Config), request.Context, kind.sensitive(request.Sensitive), cmp.Or(request.StopTimeout.AsDuration(), settings.DefaultStopTimeout)}
	// They start once the lock is free, since a quick one needs it at once.
	for _, t := range s.admit(kind, request, shared) {
		go t.run()
	}
}

// admit returns the tasks that are to start now.
func (s *session) admit(kind *served, request *pb.Execute, shared *shipment) []*task {
	tasks, now := make([]*task, 0, len(request.Assignments)), time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if request.ReturnAhead {
		s.returnAhead()
	}
	for _, a := range request.Assignments {
		if s.held[a.Token] != nil {
			continue
		}
		t := &task{session: s, kind: kind, token: a.Token, job: a.Job, attempt: a.Attempt, assignment: a, shipment: shared, stopTimeout: shared.stopTimeout}
		s.held[a.Token] = t
		switch {
		case s.draining || s.dropped.has(a.Token) || kind.wrapped == nil:
			s.finish(t, &pb.Completion{Outcome: pb.Outcome_OUTCOME_HANDED_BACK})
		case s.hasRoom(kind, a):
			s.begin(t, now)
			tasks = append(tasks, t)
		case request.Ahead:
			s.holdAhead(t, now)
		default:
			s.finish(t, &pb.Completion{Outcome: pb.Outcome_OUTCOME_AT_CAPACITY})
		}
	}
	return tasks
}

// begin gives a task its room, and needs the lock. The caller must then run it.
func (s *session) begin(t *task, now time.Time) {
	switch a := t.assignment; {
	case a.Nodes > 0:
		t.phase, t.rank = pb.Phase_PHASE_WAITING, &a.Rank
	case a.AcceptFirst:
		t.phase = pb.Phase_PHASE_WAITING
	default:
		t.phase = pb.Phase_PHASE_RUNNING
		s.queueReport(t)
	}
	t.ahead, t.onTrial = false, t.kind.trouble.told != nil
	s.takeRoom(t, now)
	t.ctx, t.stop = context.WithCancelCause(s.lasting)
}

func (t *task) newJob() *Job[json.RawMessage] {
	s, a, shared := t.session, t.assignment, t.shipment
	return &Job[json.RawMessage]{Payload: json.RawMessage(a.Payload), JobInfo: JobInfo{
		ID: a.Job, Queue: string(s.link.Queue), Type: t.kind.name, Tenant: a.Tenant, Priority: int(a.Priority), Attempt: int(a.Attempt),
		Worker: s.config.ID, Config: shared.config, Context: shared.context, GPUs: slices.Clone(t.gpus), Rank: int(a.Rank), Runner: t,
		CPUs: a.Request.GetCpus(), Memory: int64(a.Request.GetMemory()), Resources: api.NamedFromProto(a.Request.GetNamed()), StopTimeout: shared.stopTimeout,
		Sensitive: shared.sensitive,
	}}
}

// run has a goroutine to itself, so that nothing a handler does to it, such as locking it to a thread, reaches another job.
func (t *task) run() {
	growStack()
	t.runHandler()
}

func (t *task) runHandler() {
	a, job := t.assignment, t.newJob()
	defer t.stop(nil)
	ctx, cancel := withTimeout(t.ctx, a.Timeout)
	defer cancel()
	ctx = wire.JoinTrace(ctx, a.Trace)
	var result json.RawMessage
	guard(func() (err error) {
		result, err = t.handle(ctx, a, job)
		return err
	}, func(err error) {
		cause := context.Cause(ctx)
		if cause == nil && err != nil && shutdown.In(ctx).Explains(err) {
			cause = ErrShutdown
		}
		children, refusal := t.takeChildren()
		completion := conclude(cause, t.mask.JSON(result), t.mask.Error(cmp.Or(err, refusal)))
		if completion.Outcome == pb.Outcome_OUTCOME_COMPLETED {
			addChildren(completion, children)
		}
		completion.Usage = t.usage.Load()
		if next := t.end(completion, cause, err); next != nil {
			go next.run()
		}
	})
}

// end returns the task that gets the slot next, if one was held ahead.
func (t *task) end(completion *pb.Completion, cause, err error) *task {
	s := t.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if t.phase = pb.Phase_PHASE_REPORTING; t.log != nil {
		// The log comes first, so that it is whole by the time that the job has ended.
		s.mu.Unlock()
		t.log.close()
		s.mu.Lock()
	}
	if fault, found := errors.AsType[*SetupError](err); found && cause == nil {
		completion.Trouble = s.beginRest(t.kind, fault, completion.Error)
	} else if t.onTrial || t.kind.trouble.told == nil {
		s.endRest(t.kind)
		t.kind.trouble.rest = 0
	}
	now := time.Now()
	ran := s.freeRoom(t, now)
	completion.RunMicros = uint32(min(max(ran.Microseconds(), 1), math.MaxUint32))
	if ran < limits.ShortJob && completion.Outcome == pb.Outcome_OUTCOME_COMPLETED {
		s.ahead.ended++
	}
	if t.queued && t.progress != nil && completion.Outcome != pb.Outcome_OUTCOME_COMPLETED {
		completion.Progress = t.progress
	}
	s.finish(t, completion)
	return s.nextAhead(now)
}

func (t *task) handle(ctx context.Context, a *pb.Assignment, job *Job[json.RawMessage]) (result json.RawMessage, err error) {
	if err := t.kind.checkConfig(job.Config); err != nil {
		return nil, &SetupError{Err: err}
	}
	if job.Secrets, err = t.readSecrets(job.Config, job.Sensitive); err != nil {
		return nil, t.lacksSecret(err)
	}
	if a.Nodes > 0 {
		port, err := t.joinGang(ctx, &job.JobInfo)
		if err != nil {
			return nil, err
		}
		defer port.Close()
	} else if a.AcceptFirst {
		// Otherwise a job that kills its worker at once would never be counted as having run.
		t.accept(ctx, &pb.Report{Token: t.token})
	}
	if a.Nodes > 0 || a.AcceptFirst {
		t.session.mu.Lock()
		t.phase = pb.Phase_PHASE_RUNNING
		t.session.mu.Unlock()
	}
	switch job.Needs, err = t.listNeeds(ctx, a); {
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil:
		return nil, err
	case t.kind.service():
		return nil, t.serve(ctx, job)
	}
	return t.kind.wrapped(ctx, job)
}

func withTimeout(ctx context.Context, timeout *durationpb.Duration) (context.Context, context.CancelFunc) {
	if timeout == nil {
		return ctx, func() {}
	}
	d := timeout.AsDuration()
	return context.WithTimeoutCause(ctx, d, fmt.Errorf("%w after %s", ErrTimeout, spelling.FormatDuration(d.Round(time.Millisecond))))
}

// accept returns once the owner has a report, or ctx has ended.
func (t *task) accept(ctx context.Context, report *pb.Report) *pb.ReportsReply {
	s, reply := t.session, &pb.ReportsReply{}
	_ = s.insist(ctx, func() error {
		return s.ask(ctx, s.link.Queue.Work(subjects.Progress, t.kind.name, s.name), &pb.Reports{Reports: []*pb.Report{report}}, reply)
	})
	return reply
}

// conclude says how an attempt went. cause is why its context ended, if it did.
func conclude(cause error, result json.RawMessage, err error) *pb.Completion {
	if err == nil && len(result) > 0 {
		err = NoRetry(limits.CheckJSON("result", result, limits.Result))
	}
	if err == nil {
		return &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: string(result)}
	}
	snooze, snoozed := errors.AsType[*SnoozeError](err)
	_, final := errors.AsType[*NoRetryError](err)
	fault, notSetUp := errors.AsType[*SetupError](err)
	switch {
	case errors.Is(cause, ErrShutdown):
		return &pb.Completion{Outcome: pb.Outcome_OUTCOME_HANDED_BACK}
	case notSetUp && cause == nil && !fault.Permanent:
		return &pb.Completion{Outcome: pb.Outcome_OUTCOME_AT_CAPACITY, Error: explain(nil, err)}
	case snoozed:
		return &pb.Completion{Outcome: pb.Outcome_OUTCOME_SNOOZED, Snooze: durationpb.New(snooze.For)}
	case errors.Is(err, ErrAtCapacity):
		return &pb.Completion{Outcome: pb.Outcome_OUTCOME_AT_CAPACITY, Error: strings.TrimLeft(strings.TrimPrefix(explain(nil, err), ErrAtCapacity.Error()), ": ")}
	case final:
		return &pb.Completion{Outcome: pb.Outcome_OUTCOME_ABORTED, Error: explain(cause, err)}
	}
	return &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: explain(cause, err)}
}

// explain names a timeout, which an error such as "signal: killed" would hide.
func explain(cause, err error) string {
	text := fmt.Sprint(err)
	switch {
	case !errors.Is(cause, ErrTimeout) || errors.Is(err, ErrTimeout):
	case text == context.DeadlineExceeded.Error():
		text = cause.Error()
	default:
		text = cause.Error() + ": " + text
	}
	return limits.Clip(text, limits.Error)
}
