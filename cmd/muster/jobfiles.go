package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/worker/command"
)

func typeFlags() []cli.Flag {
	return []cli.Flag{
		listFlag("jobs", "a job `FILE`; repeat it for more"),
		listFlag("template", "a type that is built in, by `NAME`: "+strings.Join(command.Templates(), ", ")),
		listFlag("type", "offer only the type `NAME`; repeat it for more"),
	}
}

func loadTypes(c *cli.Context) ([]*command.Type, error) {
	var all []*command.Type
	var names, sources []string
	add := func(source string, err error, types ...*command.Type) error {
		if err != nil {
			return api.Invalid(err)
		}
		for _, t := range types {
			if at := slices.Index(names, t.Name()); at >= 0 {
				return usage("the type %s is in both %s and %s", t.Name(), sources[at], source)
			}
			all, names, sources = append(all, t), append(names, t.Name()), append(sources, source)
		}
		return nil
	}
	for _, file := range c.StringSlice("jobs") {
		types, err := command.Load(file)
		if err := add(file, err, types...); err != nil {
			return nil, err
		}
	}
	for _, name := range splitList(c, "template") {
		t, err := command.Template(name)
		if err := add("--template", err, t); err != nil {
			return nil, err
		}
	}
	only := splitList(c, "type")
	for _, name := range only {
		if !slices.Contains(names, name) {
			return nil, usage("--type %s is in no job file%s", name, spelling.Suggest(name, slices.Values(names)))
		}
	}
	return slices.DeleteFunc(all, func(t *command.Type) bool { return len(only) > 0 && !slices.Contains(only, t.Name()) }), nil
}

var errNoJobFile = usage("name a job file with --jobs FILE, or a type that is built in with --template NAME")

func checkJobFiles(c *cli.Context) error {
	type summary struct {
		Name        string `json:"name"`
		Description string `json:"description,omitempty"`
	}
	types, err := loadTypes(c)
	if err == nil && len(types) == 0 {
		return errNoJobFile
	}
	var summaries []summary
	for _, t := range types {
		summaries = append(summaries, summary{t.Name(), t.Descriptor().Description})
	}
	row := func(_ *cli.Context, s summary) []string { return []string{s.Name, s.Description} }
	return listing[summary]{header: "TYPE,DESCRIPTION", row: row}.print(c, summaries, err)
}

func printTemplate(c *cli.Context) error {
	text, err := command.TemplateText(c.Args().First())
	if err != nil {
		return api.Invalid(err)
	}
	_, err = c.App.Writer.Write(text)
	return err
}
