package main

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/starter"
)

func initCommand() *cli.Command {
	flags := []cli.Flag{switchFlag("schema", "only print the JSON Schema of job files"), switchFlag("python", "write a first Python app instead, tasks.py by default")}
	return leaf("init", "[FILE]", "Write a first job file, jobs.yaml by default, and its schema for editors", flags, func(c *cli.Context) error {
		if c.Bool("schema") {
			if c.NArg() > 0 || c.Bool("python") {
				return usage("--schema prints, and takes no file and no --python")
			}
			_, err := c.App.Writer.Write(starter.Schema())
			return err
		}
		if c.Bool("python") {
			path := cmp.Or(c.Args().First(), "tasks.py")
			app, err := starter.WritePython(path)
			if err == nil {
				tell(c, "wrote %s. Try it with: muster dev --python %s --once", path, app)
			}
			return err
		}
		path := cmp.Or(c.Args().First(), "jobs.yaml")
		if err := starter.Write(path); err != nil {
			return err
		}
		tell(c, "wrote %s, and %s beside it. Try it with: muster dev --jobs %[1]s --once", path, starter.SchemaName)
		return nil
	})
}
