package bench

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/muster/muster/cmd/muster/internal/gcpace"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// children are processes that end when their standard input does, and so with their parent.
type children struct {
	command func(args ...string) []string
	fail    context.CancelCauseFunc
	stops   []func()
}

// start returns the first line that the child prints.
func (c *children) start(args ...string) (string, error) {
	command := c.command(args...)
	cmd := exec.Command(command[0], command[1:]...) //nolint:noctx // It is stopped through its input, so that it cleans up.
	cmd.Stderr = os.Stderr
	input, inputErr := cmd.StdinPipe()
	output, outputErr := cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr, cmd.Start()); err != nil {
		return "", err
	}
	lines := bufio.NewScanner(output)
	started := lines.Scan()
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		c.fail(errors.Join(fmt.Errorf("the benchmark's %s has stopped", args[0]), cmd.Wait()))
	}()
	c.stops = append(c.stops, func() {
		_ = input.Close()
		<-exited
	})
	if !started {
		return "", fmt.Errorf("the benchmark's %s did not start", args[0])
	}
	return lines.Text(), nil
}

func (c *children) stop() {
	for _, stop := range slices.Backward(c.stops) {
		stop()
	}
}

// Serve is a child's side: "admin", or "worker" with a server, a queue, the
// number of types, and the slots of each of its workers.
func Serve(ctx context.Context, args []string, options []nats.Option, log *slog.Logger) error {
	ctx, stop := context.WithCancel(ctx)
	go func() {
		defer stop()
		_, _ = io.Copy(io.Discard, os.Stdin)
	}()
	switch {
	case slices.Equal(args, []string{"admin"}):
		return serveAdmin(ctx, log)
	case len(args) < 5 || args[0] != "worker":
		return fmt.Errorf("%q is not a part of the benchmark", args)
	}
	var numbers []int
	for _, text := range args[3:] {
		number, err := strconv.Atoi(text)
		if err != nil {
			return err
		}
		numbers = append(numbers, number)
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, slots := range numbers[1:] {
		w := worker.New(worker.Config{Server: args[1], Queue: args[2], Slots: slots, NATS: options, Logger: log})
		for _, name := range names(jobType, numbers[0]) {
			worker.Handle(w, name, func(context.Context, *worker.Job[payload]) (struct{}, error) { return struct{}{}, nil })
		}
		worker.Handle(w, probeType, func(context.Context, *worker.Job[payload]) (time.Time, error) { return time.Now(), nil })
		group.Go(func() error { return w.Run(ctx) })
	}
	fmt.Println("started")
	return group.Wait()
}

func serveAdmin(ctx context.Context, log *slog.Logger) error {
	// The temporary folder may be in memory, where a sync would cost nothing.
	dir, err := os.MkdirTemp(".", "muster-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	gcpace.Start()
	admin, err := scheduler.Start(ctx, scheduler.Config{DataDir: dir, NATSListen: "127.0.0.1:0", Logger: log})
	if err != nil {
		return err
	}
	fmt.Println(admin.NATSURL())
	<-ctx.Done()
	return admin.Close()
}
