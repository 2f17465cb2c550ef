package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync"
)

// Serve registers the function that runs a type's jobs as services. It should listen
// on the job's Port, and run until its context ends. If it returns sooner, or fails its
// health checks, the job starts again after a wait, as the type's policy says.
func Serve[Payload any](w *Worker, typeName string, serve func(context.Context, *Job[Payload]) error, health Health, options ...Option) {
	Handle(w, typeName, func(ctx context.Context, job *Job[Payload]) (struct{}, error) { return struct{}{}, serve(ctx, job) }, options...)
	w.types[typeName].health, w.types[typeName].descriptor.Service = new(health.withDefaults()), true
	if err := health.Validate(); err != nil {
		w.mistakes = append(w.mistakes, fmt.Errorf("the health check of %s: %w", typeName, err))
	}
}

func (kind *jobType) service() bool { return kind.health != nil }

// serve runs a service beside its health checks. Only rank 0 of a gang is checked.
func (t *task) serve(ctx context.Context, job *Job[json.RawMessage]) (err error) {
	var hold io.Closer
	if job.Port, job.Address, hold, err = t.session.takePort(); err != nil {
		return err
	}
	defer hold.Close()

	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	if watched := *job; job.Rank == 0 {
		health := t.kind.health
		watching.Go(func() {
			guard(func() error {
				return health.watch(ctx, &watched, func() {
					t.announce(health.Scheme + "://" + net.JoinHostPort(watched.Address, strconv.Itoa(watched.Port)))
				})
			}, stop)
		})
	}
	_, err = t.kind.wrapped(ctx, job)
	return cmp.Or(context.Cause(ctx), err)
}

func (t *task) announce(endpoint string) {
	s := t.session
	s.mu.Lock()
	defer s.mu.Unlock()
	t.endpoint = endpoint
	s.queueReport(t)
}
