package main

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/terminal"
	"github.com/muster/muster/subjects"
)

const connecting = "Connection:"

func textFlag(name, fallback, help string) cli.Flag {
	return &cli.StringFlag{Name: name, Value: fallback, Usage: help}
}

func listFlag(name, help string) cli.Flag {
	return &cli.StringSliceFlag{Name: name, Usage: help, KeepSpace: true}
}

// numberFlag reads decimal, where the library's would take 010 for eight.
func numberFlag(name string, fallback int, help string) cli.Flag {
	return &cli.IntFlag{Name: name, Value: fallback, Usage: help, Base: 10}
}

func switchFlag(name, help string, aliases ...string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: help, Aliases: aliases, DisableDefaultText: true}
}

func jsonFlag() cli.Flag {
	return switchFlag("json", "print JSON: one object, or one a line for a list")
}

// A duration is a flag's value that knows days, too.
type duration time.Duration

func (d *duration) Set(text string) error {
	parsed, err := spelling.Duration(text)
	*d = duration(parsed)
	return err
}

func (d *duration) String() string {
	if *d == 0 {
		return ""
	}
	return spelling.FormatDuration(time.Duration(*d))
}

func durationFlag(name string, fallback time.Duration, help string) cli.Flag {
	return &cli.GenericFlag{Name: name, Value: new(duration(fallback)), Usage: help}
}

func durationOf(c *cli.Context, name string) time.Duration {
	d, _ := c.Generic(name).(*duration)
	return time.Duration(*d)
}

func timeoutFlag() cli.Flag {
	return durationFlag("timeout", 0, "give up waiting after `DURATION`; the work goes on")
}

// limited applies --timeout.
func limited(c *cli.Context) (context.Context, context.CancelFunc) {
	timeout := durationOf(c, "timeout")
	if timeout == 0 {
		return context.WithCancel(c.Context)
	}
	return context.WithTimeoutCause(c.Context, timeout, fmt.Errorf("gave up waiting after %s; the work goes on", spelling.FormatDuration(timeout)))
}

func queueFlag() cli.Flag {
	return &cli.StringFlag{Name: "queue", Value: subjects.DefaultQueue, Usage: "the queue's `NAME`", Category: connecting}
}

func credentialFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "token", EnvVars: []string{"MUSTER_TOKEN"}, Usage: "a `TOKEN` for the server", Category: connecting, DefaultText: "none"},
		&cli.StringFlag{Name: "creds", Usage: "a NATS credentials `FILE`", Category: connecting},
		&cli.StringFlag{Name: "tlsca", Usage: "a `FILE` of certificate authorities to trust", Category: connecting},
		&cli.StringFlag{Name: "tlscert", Usage: "a client certificate `FILE`", Category: connecting},
		&cli.StringFlag{Name: "tlskey", Usage: "the `FILE` with that certificate's key", Category: connecting},
	}
}

func connectionFlags() []cli.Flag {
	server := &cli.StringFlag{
		Name: "server", Usage: "NATS `URL`s, with commas between them", Category: connecting, DefaultText: "$MUSTER_SERVER, $NATS_URL or " + nats.DefaultURL,
	}
	caller := &cli.StringFlag{Name: "caller", EnvVars: []string{"MUSTER_CALLER"}, Usage: "the `NAME` that an outside NATS has bound to these credentials", Category: connecting}
	return append(credentialFlags(), server, queueFlag(), caller)
}

func natsOptions(c *cli.Context) (options []nats.Option, err error) {
	if (c.String("tlscert") == "") != (c.String("tlskey") == "") {
		return nil, usage("--tlscert and --tlskey go together")
	}
	for flag, option := range map[string]nats.Option{
		"token": nats.Token(strings.TrimSpace(c.String("token"))), "creds": nats.UserCredentials(c.String("creds")),
		"tlsca": nats.RootCAs(c.String("tlsca")), "tlscert": nats.ClientCert(c.String("tlscert"), c.String("tlskey")),
	} {
		if c.String(flag) == "" {
			continue
		}
		if err := option(&nats.Options{}); err != nil {
			return nil, usage("--%s: %v", flag, err)
		}
		options = append(options, option)
	}
	return options, nil
}

func connect(c *cli.Context) (*client.Client, error) {
	options, err := natsOptions(c)
	if err != nil {
		return nil, err
	}
	log := terminal.NewLogger(c.App.ErrWriter, slog.LevelWarn, false)
	return client.Connect(client.Config{Server: c.String("server"), Queue: c.String("queue"), Caller: c.String("caller"), NATS: options, Logger: log})
}

// remote makes a command that needs a client.
func remote(name, shape, summary string, action func(*cli.Context, *client.Client) error, flags ...cli.Flag) *cli.Command {
	return checkedRemote(name, shape, summary, func(*cli.Context) (remoteAction, error) { return action, nil }, flags...)
}

type remoteAction = func(*cli.Context, *client.Client) error

// checkedRemote is remote for a command whose input is checked first, so that a
// mistake in it is reported even with no server.
func checkedRemote(name, shape, summary string, check func(*cli.Context) (remoteAction, error), flags ...cli.Flag) *cli.Command {
	return leaf(name, shape, summary, slices.Concat(flags, []cli.Flag{jsonFlag()}, connectionFlags()), func(c *cli.Context) error {
		action, err := check(c)
		if err != nil {
			return err
		}
		connected, err := connect(c)
		if err != nil {
			return err
		}
		defer connected.Close()
		return action(c, connected)
	})
}

func logFlags() []cli.Flag {
	return []cli.Flag{
		textFlag("log-level", "info", "the least `LEVEL` to log: debug, info, warn or error"),
		switchFlag("log-json", "log as JSON"),
	}
}

func newLogger(c *cli.Context) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(c.String("log-level"))) != nil {
		return nil, usage("--log-level takes debug, info, warn or error")
	}
	if c.Bool("once") && !c.IsSet("log-level") {
		level = slog.LevelWarn
	}
	if c.Bool("log-json") {
		return slog.New(slog.NewJSONHandler(c.App.ErrWriter, &slog.HandlerOptions{Level: level})), nil
	}
	return terminal.NewLogger(c.App.ErrWriter, level, true), nil
}

// splitList takes a flag that may be repeated, or have commas.
func splitList(c *cli.Context, flag string) []string {
	return strings.FieldsFunc(strings.Join(c.StringSlice(flag), ","), func(r rune) bool { return r == ',' || r == ' ' })
}
