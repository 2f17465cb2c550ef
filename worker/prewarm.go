package worker

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/nats-io/nats.go"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker/internal/secret"
)

// prewarmTimeout keeps one that hangs from ending all later ones.
const prewarmTimeout = time.Hour

// Prewarm registers a function that gets ready for a job, such as by fetching its model.
// A busy worker calls it for the job that is likely to be its next, one call at a time.
//
// A hint promises nothing: the job may go elsewhere, come with no hint, or start before
// the call returns. The job has no attempt, log or progress yet. An error is only logged.
func Prewarm[Payload any](w *Worker, typeName string, prewarm func(context.Context, *Job[Payload]) error) {
	w.typeNamed(typeName).prewarm = Adapt(func(ctx context.Context, job *Job[Payload]) (struct{}, error) { return struct{}{}, prewarm(ctx, job) })
}

type hint struct {
	kind *served
	job  *Job[json.RawMessage]
}

// hinted keeps only the latest hint that has yet to be acted on.
func (s *session) hinted(kind *served, next *pb.Prewarm, _ *nats.Msg) {
	if kind.prewarm == nil || !s.heeds(next.Epoch) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.nextHint = &hint{kind, &Job[json.RawMessage]{Payload: json.RawMessage(next.Payload), JobInfo: JobInfo{
		ID: next.Job, Queue: string(s.link.Queue), Type: kind.name, Tenant: next.Tenant, Worker: s.config.ID,
		Config: parseValues(next.Config), Sensitive: kind.sensitive(next.Sensitive), Context: next.Context, Runner: noRunner{},
	}}}
	s.prewarmNext()
}

// prewarmNext needs the lock.
func (s *session) prewarmNext() {
	if s.nextHint == nil || s.prewarming || s.draining || s.life.Err() != nil {
		return
	}
	kind, job := s.nextHint.kind, s.nextHint.job
	s.nextHint, s.prewarming = nil, true
	go guard(func() (err error) {
		ctx, cancel := context.WithTimeout(s.life, prewarmTimeout)
		defer cancel()
		if err = kind.checkConfig(job.Config); err != nil {
			return err
		}
		if job.Secrets, err = secret.ReadAll(s.config.SecretsDir, kind.secrets); err == nil {
			_, err = kind.prewarm(ctx, job)
		}
		return err
	}, func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if err != nil && s.life.Err() == nil {
			s.log.Warn("a prewarm failed", "job", job.ID, "type", job.Type, "error", job.mask().Text(err.Error()))
		}
		s.prewarming = false
		s.prewarmNext()
	})
}

// noRunner is that of a job that is not running.
type noRunner struct{}

func (noRunner) Report(Progress) {}

func (noRunner) Log() io.Writer { return io.Discard }

func (noRunner) ParentResult(context.Context, string) (json.RawMessage, error) {
	return nil, errors.New("the job has not started")
}
