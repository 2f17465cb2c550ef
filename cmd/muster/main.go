// Muster is a distributed work queue and scheduler on NATS JetStream. This
// package is its command line: flags, output and wiring.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() { os.Exit(run(os.Args[1:])) }

func commands() []*cli.Command {
	return []*cli.Command{
		initCommand(), devCommand(), adminCommand(), workerCommand(), jobCommand(), typeCommand(), queueCommand(), tenantCommand(),
		scheduleCommand(), pipelineCommand(), serviceCommand(), auditCommand(), tokenCommand(), statusCommand(), benchCommand(), backupCommand(), restoreCommand(),
		decodeCommand(), completionCommand(), versionCommand(),
	}
}

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A later signal ends the process at once. One that follows closely is only the
	// first again, sent to the process group as well.
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, stop) })

	ctx = wire.JoinTrace(ctx, &pb.Trace{Parent: os.Getenv("TRACEPARENT"), State: os.Getenv("TRACESTATE")})

	app := &cli.App{
		Name: "muster", Usage: "find work, queue it durably, and run it on workers", Version: api.BuildVersion(), Commands: commands(),
		Description:               "Try it with:  muster init && muster dev --jobs jobs.yaml --once",
		DisableSliceFlagSeparator: true, ExitErrHandler: func(*cli.Context, error) {},
	}
	args, err := arrange(app.Commands, args)
	if err == nil {
		err = app.RunContext(ctx, append([]string{"muster"}, args...))
	}
	if err == nil {
		return 0
	}
	if ctx.Err() != nil && errors.Is(err, context.Cause(ctx)) {
		err = errors.New("interrupted")
	}
	for line := range strings.Lines(access.Hide(err.Error())) {
		fmt.Fprintln(os.Stderr, "muster:", terminal.Line(strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "    ")))
	}
	if errors.Is(err, api.ErrInvalid) {
		return exitUsage
	}
	return exitFailed
}

// usage makes an error that ends the process with exitUsage.
func usage(format string, args ...any) error { return api.Errorf(api.ErrInvalid, format, args...) }

func versionCommand() *cli.Command {
	return leaf("version", "", "Print the version", []cli.Flag{jsonFlag()}, func(c *cli.Context) error {
		if c.Bool("json") {
			return printJSON(c, map[string]string{"version": api.BuildVersion()})
		}
		fmt.Fprintln(c.App.Writer, "muster", api.BuildVersion())
		return nil
	})
}
