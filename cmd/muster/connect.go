package main

import (
	"log/slog"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/subjects"
)

const connecting = "Connection:"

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

func connect(c *cli.Context) (*client.Client, error) { return connectTo(c, c.String("queue")) }

func connectTo(c *cli.Context, queue string) (*client.Client, error) {
	options, err := natsOptions(c)
	if err != nil {
		return nil, err
	}
	log := terminal.NewLogger(c.App.ErrWriter, slog.LevelWarn, false)
	return client.Connect(client.Config{Server: c.String("server"), Queue: queue, Caller: c.String("caller"), NATS: options, Logger: log})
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
