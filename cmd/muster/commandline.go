package main

import (
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/internal/spelling"
)

func group(name, summary string, commands ...*cli.Command) *cli.Command {
	return &cli.Command{Name: name, Usage: summary, Subcommands: commands, HideHelpCommand: true}
}

// leaf makes a command that takes the arguments spelled out in shape, where
// [THIS] may be left out and THIS… may be repeated.
func leaf(name, shape, summary string, flags []cli.Flag, action cli.ActionFunc) *cli.Command {
	words := strings.Fields(shape)
	least := len(slices.DeleteFunc(slices.Clone(words), func(word string) bool { return word[0] == '[' }))
	return &cli.Command{
		Name: name, ArgsUsage: shape, Usage: summary, Flags: flags, HideHelpCommand: true,
		OnUsageError: func(_ *cli.Context, err error, _ bool) error { return explainFlag(err) },
		Action: func(c *cli.Context) error {
			whole := strings.TrimSpace(c.Command.HelpName + " " + shape)
			switch {
			case c.NArg() < least:
				return usage("%s is missing: the usage is `%s`", strings.TrimSuffix(words[c.NArg()], "…"), whole)
			case c.NArg() > len(words) && !strings.Contains(shape, "…"):
				return usage("%q is one argument too many: the usage is `%s`", c.Args().Get(len(words)), whole)
			}
			return action(c)
		},
	}
}

// flagsUnder says, for every flag of these commands and those below them, whether it takes a value.
func flagsUnder(commands ...*cli.Command) map[string]bool {
	flags := map[string]bool{"help": false, "h": false}
	for _, command := range commands {
		maps.Copy(flags, flagsUnder(command.Subcommands...))
		for _, flag := range command.Flags {
			_, isSwitch := flag.(*cli.BoolFlag)
			for _, name := range flag.Names() {
				flags[name] = !isSwitch
			}
		}
	}
	return flags
}

func namesOf(commands []*cli.Command) (names []string) {
	for _, command := range commands {
		names = append(names, command.Name)
	}
	return names
}

// arrange puts flags between a command and its arguments, wherever they were
// typed, since that is the one place where the parser takes them.
func arrange(commands []*cli.Command, args []string) ([]string, error) {
	if len(args) > 0 && args[0] == "help" {
		args = slices.Concat(args[1:], []string{"--help"})
	}
	if len(args) == 1 && (args[0] == "--version" || args[0] == "-v") {
		return []string{"version"}, nil
	}
	command := &cli.Command{Subcommands: commands}
	var path, flags, names, positional []string
	for ; len(args) > 0; args = args[1:] {
		arg := args[0]
		name, _, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		switch {
		case arg == "--":
			positional, args = append(positional, args[1:]...), args[:1]
		case len(arg) > 1 && arg[0] == '-':
			flags, names = append(flags, arg), append(names, name)
			if flagsUnder(command)[name] && !hasValue {
				if len(args) == 1 {
					return nil, usage("%s needs a value", arg)
				}
				flags, args = append(flags, args[1]), args[1:]
			}
		case len(command.Subcommands) == 0:
			positional = append(positional, arg)
		default:
			known := namesOf(command.Subcommands)
			at := slices.Index(known, arg)
			if at < 0 {
				return nil, usage("`%s` has no command %q, only %s%s", spell(path), arg, strings.Join(known, ", "), spelling.Suggest(arg, slices.Values(known)))
			}
			command, path = command.Subcommands[at], append(path, arg)
		}
	}

	known := flagsUnder(command)
	for _, name := range names {
		if name == "help" || name == "h" {
			return append(path, "--help"), nil
		}
		if _, found := known[name]; !found {
			nearest, _ := spelling.Nearest(name, maps.Keys(known))
			return nil, usage("`%s` has no flag --%s; the nearest is --%s, and --help lists them", spell(path), name, nearest)
		}
	}
	switch {
	case len(path)+len(flags) == 0:
		return nil, nil
	case len(command.Subcommands) > 0:
		return nil, usage("`%s` needs a command: %s", spell(path), strings.Join(namesOf(command.Subcommands), ", "))
	}
	return slices.Concat(path, flags, []string{"--"}, positional), nil
}

func spell(path []string) string { return strings.Join(append([]string{"muster"}, path...), " ") }
