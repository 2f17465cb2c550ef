package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/redact"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker/internal/shutdown"
)

const (
	proposalsInFlight = 256
	// slotPatience gives a detector that was told to stop time to free its slot.
	slotPatience = 2 * time.Second
)

// ErrEnough is what propose gives when the run wants no more. Return it, or nil.
var ErrEnough = errors.New("the run has all the proposals that it wants")

// A Detection is one call of a detector.
type Detection struct {
	// Run is the run's id, and Worker this worker's.
	Run, Queue, Type, Worker string
	// Config has the type's config values, and Context the queue's shared context.
	Config  Values
	Context map[string]string
	// LastGoodRun is when the last run began that found all its work and finished
	// it with no failure, as did the runs before it that were still going. It is zero if there has been none.
	LastGoodRun time.Time
	// Secrets has those that the type names with [Secrets].
	Secrets map[string]string
	// Sensitive names the values of Config that are masked as secrets are.
	Sensitive []string
	// Log takes lines for the run's log, such as why some work was passed over.
	// The run keeps the first 20, and the worker's own log gets them all.
	Log io.Writer
}

// A Proposal is a job that a detector suggests.
type Proposal[Payload any] struct {
	Payload Payload
	// DedupeKey names the work. No job is made while one with the key is live.
	// By default, equal payloads are the same work.
	DedupeKey string
	// Summary says in a line what the job is for.
	Summary  string
	Tenant   string
	Priority int
	// Options has all else that a job can be given, and may be nil.
	Options *Options
}

// A Detector finds work. It calls propose for each job, from any goroutine, and
// returns if that gives an error. The jobs of a detector that then fails still run.
type Detector[Payload any] func(ctx context.Context, detection *Detection, propose func(Proposal[Payload]) error) error

// Detect registers a type's detector. The admin calls it on one worker, at the type's interval.
func Detect[Payload any](w *Worker, typeName string, detect Detector[Payload], options ...Option) {
	kind := w.typeNamed(typeName)
	for _, option := range options {
		option(kind)
	}
	if kind.detector != nil {
		w.mistakes = append(w.mistakes, fmt.Errorf("the type %s has two detectors", typeName))
	}
	kind.detector = func(ctx context.Context, detection *Detection, send func(*pb.Proposal) error) error {
		return detect(ctx, detection, func(proposal Proposal[Payload]) error {
			message, err := proposal.message()
			if err != nil {
				return err
			}
			return send(message)
		})
	}
}

// Check returns the error that propose would give for a proposal that is not well formed.
func (p Proposal[Payload]) Check() error {
	_, err := p.message()
	return err
}

func (p Proposal[Payload]) message() (message *pb.Proposal, err error) {
	payload, isRaw := any(p.Payload).(json.RawMessage)
	if !isRaw {
		if payload, err = wire.MarshalExactly(p.Payload); err != nil {
			return nil, fmt.Errorf("the payload cannot be JSON: %w", err)
		}
	}
	message = &pb.Proposal{
		Payload: string(payload), DedupeKey: p.DedupeKey, Summary: p.Summary, Tenant: p.Tenant,
		Priority: int32(min(max(p.Priority, math.MinInt32), math.MaxInt32)),
	}
	options, err := api.OptionsToProto(p.Options)
	// The detector may go on to change its maps.
	message.Options = proto.CloneOf(options)
	return message, cmp.Or(err, api.CheckProposal(message))
}

func (s *session) detect(kind *served, request *pb.Detect, _ *nats.Msg) {
	if !s.heeds(request.Epoch) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held[request.Token] != nil || s.dropped.has(request.Token) {
		return
	}
	ctx, stop := context.WithCancelCause(context.WithoutCancel(s.life))
	t := &task{session: s, kind: kind, token: request.Token, stop: stop, phase: pb.Phase_PHASE_DETECTING}
	if s.held[t.token] = t; s.draining || kind.detector == nil {
		stop(ErrShutdown)
	}
	found, ended := make(chan *pb.Proposal, proposalsInFlight), make(chan *pb.Proposals, 1)
	log := &runLog{logger: s.log.With("type", kind.name, "run", request.Run)}
	go t.runDetector(ctx, request, log, found, ended)
	s.spawn(func() { t.sendProposals(log, found, ended) })
}

func (t *task) runDetector(ctx context.Context, request *pb.Detect, log *runLog, found chan<- *pb.Proposal, ended chan<- *pb.Proposals) {
	s := t.session
	defer t.stop(nil)
	select {
	case s.detectSlots <- struct{}{}:
	case <-time.After(slotPatience):
		ended <- &pb.Proposals{HandedBack: true}
		return
	}
	ctx, cancel := withTimeout(ctx, request.Timeout)
	defer cancel()
	detection := &Detection{
		Run: request.Run, Queue: string(s.link.Queue), Type: t.kind.name, Worker: s.config.ID,
		Config: parseValues(request.Config), Context: request.Context, Sensitive: t.kind.sensitive(request.Sensitive),
	}
	if request.LastGoodRun != nil {
		detection.LastGoodRun = request.LastGoodRun.AsTime()
	}
	guard(func() (err error) {
		if err := t.kind.checkConfig(detection.Config); err != nil {
			return err
		}
		if detection.Secrets, err = t.readSecrets(detection.Config, detection.Sensitive); err != nil || ctx.Err() != nil {
			return cmp.Or(ctx.Err(), err)
		}
		masked := t.mask.Writer(log)
		defer func() { _ = masked.Flush() }() // A log takes every write.
		detection.Log = masked
		var told sync.Once
		return t.kind.detector(ctx, detection, func(proposal *pb.Proposal) error {
			if proposal.Options != nil && !request.TakesOptions {
				return errors.New("a proposal has options, and " + api.OldAdmin)
			}
			// A cut could leave half of a secret, so the mask comes first.
			if t.mask.Proposal(proposal) {
				told.Do(func() { log.note(redact.ChangedPayload) })
			}
			proposal.Summary = limits.Clip(proposal.Summary, limits.Note)
			if ctx.Err() == nil {
				select {
				case found <- proposal:
					return nil
				case <-ctx.Done():
				}
			}
			return context.Cause(ctx)
		})
	}, func(err error) {
		<-s.detectSlots
		// A detector that was stopped has not found everything, whatever it returns.
		switch cause := context.Cause(ctx); {
		case errors.Is(cause, ErrShutdown), cause == nil && shutdown.In(ctx).Explains(err):
			ended <- &pb.Proposals{HandedBack: true}
		case err != nil || cause != nil:
			ended <- &pb.Proposals{Done: true, Error: explain(cause, t.mask.Error(cmp.Or(err, cause)))}
		default:
			ended <- &pb.Proposals{Done: true}
		}
	})
}

// sendProposals sends together all that was found while the last batch was being stored.
func (t *task) sendProposals(log *runLog, found <-chan *pb.Proposal, ended <-chan *pb.Proposals) {
	s := t.session
	subject := s.link.Queue.Work(subjects.Proposals, t.kind.name, s.name)
	var end *pb.Proposals
	for number, stopped := uint32(1), false; end == nil || !stopped; number++ {
		batch := &pb.Proposals{Token: t.token, Batch: number}
		if end == nil {
			select {
			case proposal := <-found:
				batch.Proposals = append(batch.Proposals, proposal)
			case end = <-ended:
			case <-s.life.Done():
				return
			}
		}
		for size := proto.Size(batch); len(found) > 0 && size < limits.Batch; {
			proposal := <-found
			batch.Proposals, size = append(batch.Proposals, proposal), size+proto.Size(proposal)
		}
		if stopped {
			continue
		}
		last, reply := end != nil && len(found) == 0, &pb.ProposalsReply{}
		if batch.Log = log.take(last); last {
			batch.Done, batch.Error, batch.HandedBack = end.Done, end.Error, end.HandedBack
		}
		err := s.insist(s.life, func() error { return s.ask(s.life, subject, batch, reply) })
		if stopped = last || reply.Stop || err != nil; stopped {
			t.stop(ErrEnough)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.release(t.token)
}
