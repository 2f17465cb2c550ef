package worker

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker/internal/shutdown"
)

const (
	askTimeout = 2 * time.Second
	retryPause = 250 * time.Millisecond
)

// A session is one Run of a worker.
type session struct {
	config   Config
	link     *link.Link
	streams  jetstream.JetStream
	name     subjects.Worker
	instance string
	log      *slog.Logger

	// life ends when the session does, which is after Run's context.
	life context.Context //nolint:containedctx // Requests arrive by callback, with no context of their own.
	end  context.CancelFunc
	// lasting has its values, and no end.
	lasting context.Context //nolint:containedctx // As for life.
	// helpers are the session's own goroutines, and not those that run users' code.
	helpers     sync.WaitGroup
	detectSlots chan struct{}
	// These wake the heartbeat, the two reporters and a drain.
	beatNow, reportNow, completeNow, released chan struct{}
	// ownerAnswers is whether it answered the last request.
	ownerAnswers atomic.Bool
	// stored counts the results and pieces of logs that have got through.
	stored       atomic.Uint64
	storeTrouble *wake.Complaint
	// congested is set while the admin hears heartbeats only over a second connection.
	congested atomic.Bool
	// greeting is held while a hello is on its way.
	greeting sync.Mutex

	mu sync.Mutex
	// offered is what the worker serves, and announced what an owner last welcomed, if one has.
	offered, announced *offering
	reloads            uint32
	reloadError        string
	epoch              uint64
	store              string
	welcomed           bool
	draining           bool
	held               map[uint64]*task
	// running counts all jobs, and serving the services among them.
	running, serving int
	// runningOf counts them by type, whatever definition they began with.
	runningOf map[string]int
	// quick counts the jobs that should end in a moment.
	quick      int
	freeGPUs   []string
	nextHint   *hint
	prewarming bool
	dropped    tombstones
	ahead      ahead
	// unreported have been accepted, or have progress, unknown to the owner.
	unreported []*task
	// finished have yet to be sent.
	finished []*pb.Completion
}

// served is one definition of a type, with what the session keeps for it under its lock.
type served struct {
	*jobType
	wrapped          Handler
	descriptorDigest string
	// reload is the one that brought the descriptor, or 0.
	reload uint32
	// quick is set if its last job ended in a moment.
	quick   bool
	trouble trouble
}

func openSession(w *Worker) (*session, error) {
	log := w.config.Logger.With("worker", w.config.ID)
	options := append([]nats.Option{nats.Name("muster worker " + w.config.ID), nats.RetryOnFailedConnect(true)}, w.config.NATS...)
	connected, err := link.Dial(link.Target{Server: w.config.Server, Queue: w.config.Queue, Token: w.config.Token, Caller: w.config.Caller}, log, options...)
	if err != nil {
		return nil, err
	}
	s := &session{
		config: w.config, link: connected, name: subjects.WorkerOf(connected.Caller, w.config.ID), instance: nuid.Next(), log: log,
		storeTrouble: &wake.Complaint{Log: log, Message: "NATS does not store results or logs at present"},
		offered:      w.offering(), reloadError: w.reloadError,
		runningOf: map[string]int{}, held: map[uint64]*task{}, freeGPUs: w.config.GPUs, detectSlots: make(chan struct{}, w.config.DetectSlots),
		beatNow: make(chan struct{}, 1), reportNow: make(chan struct{}, 1), completeNow: make(chan struct{}, 1), released: make(chan struct{}, 1),
	}
	if s.streams, err = jetstream.New(connected.Conn); err != nil {
		connected.Conn.Close()
		return nil, err
	}
	return s, nil
}

func (s *session) run(ctx context.Context) error {
	lasting, release := shutdown.NoticeAt(ctx)
	defer release()
	s.life, s.end = context.WithCancel(lasting)
	s.lasting = context.WithoutCancel(s.life)
	defer s.close()
	for _, err := range []error{
		listen(s, subjects.Describe, s.describe), listen(s, subjects.Detect, s.detect),
		listen(s, subjects.Execute, s.execute), listen(s, subjects.Cancel, s.cancel), listen(s, subjects.Prewarm, s.hinted),
	} {
		if err != nil {
			return err
		}
	}
	drained, refused := make(chan struct{}, 1), make(chan error, 1)
	s.helpers.Go(s.reportProgress)
	s.helpers.Go(s.sendCompletions)
	s.helpers.Go(func() {
		if err := s.keepInTouch(drained); err != nil {
			s.abandon()
			refused <- err
		}
	})

	select {
	case err := <-refused:
		s.awaitEmptyFor(s.patience())
		return err
	case <-drained:
		s.log.Info("draining, as an operator asked")
	case <-ctx.Done():
	}
	return s.leave(ctx)
}

func (s *session) close() {
	s.mu.Lock()
	s.end()
	s.returnAhead()
	s.mu.Unlock()
	s.link.Conn.Close()
	s.helpers.Wait()
}

// spawn starts a helper unless the session has ended. The caller holds the lock.
func (s *session) spawn(helper func()) {
	if s.life.Err() == nil {
		s.helpers.Go(helper)
	}
}

func listen[M proto.Message](s *session, verb subjects.Verb, handle func(*served, M, *nats.Msg)) error {
	_, err := s.link.Conn.Subscribe(s.link.Queue.Work(verb, subjects.Any, s.name), func(msg *nats.Msg) {
		request := api.New[M]()
		route, err := subjects.Parse(msg.Subject)
		if err == nil {
			err = wire.Decode(msg.Data, request)
		}
		if err != nil {
			s.log.Warn("passed over a garbled message", "subject", msg.Subject, "error", err)
			return
		}
		if addressed, ok := any(request).(interface{ GetInstance() string }); ok && !slices.Contains([]string{"", s.instance}, addressed.GetInstance()) {
			// Another process has taken this id, which a heartbeat will confirm.
			wake.Poke(s.beatNow)
			return
		}
		var digest string
		if described, ok := any(request).(interface{ GetDescriptorDigest() string }); ok {
			digest = described.GetDescriptorDigest()
		}
		handle(s.definitionFor(verb, route.Name, digest), request, msg)
	})
	return err
}

func (s *session) describe(kind *served, _ *pb.Describe, msg *nats.Msg) {
	if kind.isStandIn() {
		return // A hello is on its way, and the owner will ask again.
	}
	if data, err := wire.EncodingOf(msg.Data).Encode(kind.descriptor); err == nil {
		_ = msg.Respond(data) // An owner that gets no reply asks again.
	}
}

// heeds reports whether a message comes from the latest owner.
func (s *session) heeds(epoch uint64) bool {
	current := func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return epoch >= s.epoch
	}
	if current() {
		return true
	}
	// The welcome from a new store, whose epochs start afresh, may be just behind.
	s.greeting.Lock()
	defer s.greeting.Unlock()
	return current()
}

// ask sends a request once.
func (s *session) ask(ctx context.Context, subject string, request, reply proto.Message) error {
	return askOver(ctx, s.link, askTimeout, subject, request, reply)
}

func askOver(ctx context.Context, over *link.Link, timeout time.Duration, subject string, request, reply proto.Message) error {
	data, err := api.Encode(request)
	if err != nil {
		return api.Invalid(err)
	}
	return over.Ask(ctx, subject, data, reply, timeout)
}

// publish sends a message to a stream once, and returns nil if the stream has it.
func (s *session) publish(ctx context.Context, subject string, message proto.Message, options ...jetstream.PublishOpt) error {
	data, err := wire.Binary.Encode(message)
	if err != nil {
		return err
	}
	tryCtx, cancel := link.Patiently(ctx, s.link.Conn, askTimeout)
	defer cancel()
	if _, err = s.streams.Publish(tryCtx, subject, data, append(options, jetstream.WithRetryAttempts(0))...); err == nil {
		s.stored.Add(1)
	} else if ctx.Err() == nil {
		s.storeTrouble.Note(errors.Join(err, s.link.Conn.LastError()))
	}
	return err
}

// insist tries until it works, the error is not a passing one, or ctx ends.
func (s *session) insist(ctx context.Context, try func() error) error {
	for {
		era := s.link.Era()
		err := try()
		if err == nil || !errors.Is(api.AsError(err), api.ErrUnavailable) && !errors.Is(err, api.ErrForbidden) || !link.Rest(ctx, era, retryPause) {
			return err
		}
	}
}
