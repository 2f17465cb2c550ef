package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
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

func (set *typeSet) add(source string, types []worker.Type, err error) error {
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

// A typeLoader reads the types that the flags name, at the start and at each reload.
type typeLoader struct {
	flags   *cli.Context
	machine *command.Machine
	// kept has, by flag and value, the types of what cannot change or cannot be read twice.
	kept map[[2]string][]worker.Type
}

// newTypeLoader gives the machine its defaults for a command that has no such flags.
func newTypeLoader(c *cli.Context, log *slog.Logger) *typeLoader {
	return &typeLoader{flags: c, kept: map[[2]string][]worker.Type{}, machine: &command.Machine{
		Home: c.String("work-dir"), ModelCache: c.String("model-cache"), SecretsDir: c.String("secrets-dir"), Logger: log,
		ContainerRuntime: c.String("container-runtime"), ContainerArgs: c.StringSlice("container-arg"),
	}}
}

func (l *typeLoader) read(ctx context.Context, flag, value string) (types []worker.Type, err error) {
	if kept := l.kept[[2]string{flag, value}]; kept != nil {
		return kept, nil
	}
	var commands []*command.Type
	keep := true
	switch flag {
	case "jobs":
		keep = isStream(value)
		commands, err = l.machine.Load(ctx, value)
	case "python":
		keep = false
		commands, err = l.machine.Python(ctx, value)
	case "template":
		commands = make([]*command.Type, 1)
		commands[0], err = command.Template(value)
	case "plugin":
		if plugins[value] == nil {
			return nil, fmt.Errorf("there is no plugin %q, only %s", value, pluginNames())
		}
		types, err = plugins[value]()
	}
	if err != nil {
		return nil, err
	}
	for _, t := range commands {
		if warning := settings.DetectionWarning(t.Descriptor().Policy["detection_schedule"]); warning != "" {
			warn(l.flags, value+": type "+t.Name()+": "+warning)
		}
		types = append(types, t)
	}
	if keep {
		l.kept[[2]string{flag, value}] = types
	}
	return types, nil
}

// isStream is true of standard input, and of a pipe such as the shell makes for <(…).
func isStream(path string) bool {
	info, err := os.Stat(path)
	return path == "-" || err == nil && !info.Mode().IsRegular()
}

func (l *typeLoader) load(ctx context.Context) ([]worker.Type, error) {
	c, set := l.flags, &typeSet{}
	for _, flag := range []string{"jobs", "python", "template", "plugin"} {
		values, builtIn := c.StringSlice(flag), flag == "template" || flag == "plugin"
		if builtIn {
			values = splitList(c, flag)
		}
		for _, value := range values {
			types, err := l.read(ctx, flag, value)
			if builtIn {
				value = "--" + flag
			}
			if err := set.add(value, types, err); err != nil {
				return nil, err
			}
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
	types, err := newTypeLoader(c, log).load(c.Context)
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
