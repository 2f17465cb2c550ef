package main

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/plugins/seaweedfs"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/command"
)

func typeFlags() []cli.Flag {
	return []cli.Flag{
		listFlag("jobs", "a job `FILE`; repeat it for more"),
		listFlag("python", "the types of a Python app, as `MODULE:VARIABLE`; repeat it for more"),
		listFlag("template", "a type that is built in, by `NAME`: "+strings.Join(command.Templates(), ", ")),
		listFlag("plugin", "the types of a plugin, by `NAME`: "+pluginNames()),
		listFlag("type", "offer only the type `NAME`; repeat it for more"),
	}
}

var plugins = map[string]func() ([]worker.Type, error){"seaweedfs": seaweedfs.Types}

func pluginNames() string { return strings.Join(slices.Sorted(maps.Keys(plugins)), ", ") }

// A typeSet gathers a worker's types, and refuses a name that comes twice.
type typeSet struct {
	all            []worker.Type
	names, sources []string
}

func addTypes[T worker.Type](set *typeSet, source string, err error, types ...T) error {
	if errors.Is(err, context.Canceled) {
		return err
	} else if err != nil {
		return api.Invalid(err)
	}
	for _, t := range types {
		if at := slices.Index(set.names, t.Name()); at >= 0 {
			return usage("the type %s is in both %s and %s", t.Name(), set.sources[at], source)
		}
		set.all, set.names, set.sources = append(set.all, t), append(set.names, t.Name()), append(set.sources, source)
	}
	return nil
}

// newMachine gives the defaults for a command that has no such flags.
func newMachine(c *cli.Context, log *slog.Logger) *command.Machine {
	return &command.Machine{
		Home: c.String("work-dir"), ModelCache: c.String("model-cache"), SecretsDir: c.String("secrets-dir"), Logger: log,
		ContainerRuntime: c.String("container-runtime"), ContainerArgs: c.StringSlice("container-arg"),
	}
}

func loadTypes(c *cli.Context, machine *command.Machine) ([]worker.Type, error) {
	set := &typeSet{}
	for _, file := range c.StringSlice("jobs") {
		types, err := machine.Load(c.Context, file)
		if err := addTypes(set, file, err, types...); err != nil {
			return nil, err
		}
		warnOfSchedules(c, file, types)
	}
	for _, app := range c.StringSlice("python") {
		types, err := machine.Python(c.Context, app)
		if err := addTypes(set, app, err, types...); err != nil {
			return nil, err
		}
		warnOfSchedules(c, app, types)
	}
	for _, name := range splitList(c, "template") {
		t, err := command.Template(name)
		if err := addTypes(set, "--template", err, t); err != nil {
			return nil, err
		}
	}
	for _, name := range splitList(c, "plugin") {
		if plugins[name] == nil {
			return nil, usage("there is no plugin %q, only %s", name, pluginNames())
		}
		types, err := plugins[name]()
		if err := addTypes(set, "--plugin", err, types...); err != nil {
			return nil, err
		}
	}
	only := splitList(c, "type")
	for _, name := range only {
		if !slices.Contains(set.names, name) {
			return nil, usage("--type %s is in no job file, app or plugin%s", name, spelling.Suggest(name, slices.Values(set.names)))
		}
	}
	return slices.DeleteFunc(set.all, func(t worker.Type) bool { return len(only) > 0 && !slices.Contains(only, t.Name()) }), nil
}

func warnOfSchedules(c *cli.Context, source string, types []*command.Type) {
	for _, t := range types {
		if warning := settings.DetectionWarning(t.Descriptor().Policy["detection_schedule"]); warning != "" {
			warn(c, source+": type "+t.Name()+": "+warning)
		}
	}
}

// commandTypes leaves out those of plugins.
func commandTypes(types []worker.Type) (commands []*command.Type) {
	for _, t := range types {
		if fromFile, is := t.(*command.Type); is {
			commands = append(commands, fromFile)
		}
	}
	return commands
}

var errNoJobFile = usage("name a job file with --jobs FILE, a Python app with --python MODULE:VARIABLE, or types that are built in with --template NAME or --plugin NAME")

func checkJobFiles(c *cli.Context) error {
	type summary struct {
		Name        string `json:"name"`
		Description string `json:"description,omitempty"`
	}
	log := terminal.NewLogger(c.App.ErrWriter, slog.LevelWarn, false)
	types, err := loadTypes(c, newMachine(c, log))
	if err == nil && len(types) == 0 {
		return errNoJobFile
	}
	for _, t := range commandTypes(types) {
		t.Warn(log)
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
