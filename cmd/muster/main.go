// Muster is a distributed work queue and scheduler on NATS JetStream. This
// package is its command line: flags, output and wiring.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/signals"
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
		initCommand(), devCommand(), adminCommand(), workerCommand(), jobCommand(), batchCommand(), typeCommand(), queueCommand(), tenantCommand(),
		scheduleCommand(), pipelineCommand(), serviceCommand(), applyCommand(), exportCommand(), auditCommand(), tokenCommand(), statusCommand(), benchCommand(), backupCommand(), restoreCommand(),
		decodeCommand(), completionCommand(), versionCommand(),
	}
}

func run(args []string) int {
	app := &cli.App{
		Name: "muster", Usage: "find work, queue it durably, and run it on workers", Version: api.BuildVersion(), Commands: commands(),
		Description:               "Try it with:  muster init && muster dev --jobs jobs.yaml --once",
		DisableSliceFlagSeparator: true, ExitErrHandler: func(*cli.Context, error) {},
	}
	args, err := arrange(app.Commands, args)
	watchSignals := signals.ForCommand
	if startsServer(args) {
		if status, acted := signals.ActAsInit(); acted {
			return status
		}
		if watchSignals = signals.ForWorker; args[0] == "admin" {
			watchSignals = signals.ForServer
		}
	}
	ctx := wire.JoinTrace(watchSignals(), &pb.Trace{Parent: os.Getenv("TRACEPARENT"), State: os.Getenv("TRACESTATE")})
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

// startsServer takes arguments that have been arranged, with the command first.
func startsServer(args []string) bool {
	command := strings.Join(args[:min(len(args), 2)], " ")
	return command == "worker run" || command == "admin serve" || len(args) > 0 && args[0] == "dev"
}

// unlessStopped drops the error of a server's start if a signal cut that short, since it was asked to stop.
func unlessStopped(ctx context.Context, log *slog.Logger, err error) error {
	if err == nil || ctx.Err() == nil || errors.Is(err, api.ErrInvalid) {
		return err
	}
	log.Info("stopped before it was ready", "cause", err)
	return nil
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
