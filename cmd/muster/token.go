package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
)

func tokenCommand() *cli.Command {
	flags := func(more ...cli.Flag) []cli.Flag {
		return append(more, textFlag("auth", "", "the `FILE` of tokens"), jsonFlag())
	}
	return group("token", "Make and revoke the tokens that `admin serve --auth` accepts",
		withHelp(leaf("create", "NAME", "Make a token, and print it; only its hash is kept", flags(
			textFlag("role", "", "what it may do, by `ROLE`"),
			textFlag("tenant", "", "bind a submitter to the tenant `NAME`"),
			listFlag("queue", "bind a submitter or a worker to the queue `NAME`; repeat it for more"),
		), withAuthFile(createToken)),
			"operator   everything\nsubmitter  submit, and read or cancel its own jobs\nworker     run and find jobs\nviewer     read everything\nmetrics    read the metrics"),
		leaf("revoke", "NAME", "Remove a token; admins that read the file end its connections", flags(), withAuthFile(func(c *cli.Context, path string) error {
			return access.Revoke(path, c.Args().First())
		})),
		leaf("list", "", "List the tokens' names and roles", flags(), withAuthFile(func(c *cli.Context, path string) error {
			grants, err := access.List(path)
			return grantListing.print(c, grants, err)
		})),
		leaf("permissions", "NAME", "Print what an outside NATS should allow a token's user", flags(), withAuthFile(printPermissions)),
	)
}

func withAuthFile(action func(c *cli.Context, path string) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		if c.String("auth") == "" {
			return usage("name the file of tokens with --auth FILE")
		}
		return action(c, c.String("auth"))
	}
}

var grantListing = listing[access.Grant]{
	header: "NAME,ROLE,TENANT,QUEUES",
	empty:  "The file has no token.",
	row: func(_ *cli.Context, g access.Grant) []string {
		return []string{g.Name, string(g.Role), g.Tenant, strings.Join(g.Queues, ",")}
	},
}

func createToken(c *cli.Context, path string) error {
	grant := access.Grant{Name: c.Args().First(), Role: access.Role(c.String("role")), Tenant: c.String("tenant"), Queues: splitList(c, "queue")}
	if c.IsSet("tenant") && grant.Tenant == "" || c.IsSet("queue") && len(grant.Queues) == 0 {
		return usage("an empty --tenant or --queue would bind the token to nothing")
	}
	token, err := access.Create(path, grant)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, struct {
			access.Grant
			Token string `json:"token"`
		}{grant, token})
	}
	_, err = fmt.Fprintln(c.App.Writer, token)
	return err
}

func printPermissions(c *cli.Context, path string) error {
	grants, err := access.List(path)
	at := slices.IndexFunc(grants, func(g access.Grant) bool { return g.Name == c.Args().First() })
	if at < 0 {
		return cmp.Or[error](err, api.Errorf(api.ErrNotFound, "there is no token %.80q in %s", c.Args().First(), path))
	}
	return printJSON(c, grants[at].Permissions())
}
