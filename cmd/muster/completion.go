package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// Each script passes the words before the cursor to `muster completion SHELL --for -- …`.
var completionScripts = map[string]string{
	"bash": `_muster() {
  local word=${COMP_WORDS[COMP_CWORD]}
  mapfile -t COMPREPLY < <(compgen -W "$(muster completion bash --for -- "${COMP_WORDS[@]:1:COMP_CWORD-1}")" -- "$word")
  [[ -z $word && ${COMPREPLY[0]} == -* ]] && COMPREPLY=()
  return 0
}
complete -o default -F _muster muster
`,
	"zsh": `#compdef muster
_muster() {
  compadd -- ${(f)"$(muster completion zsh --for -- ${words[2,CURRENT-1]})"} || _files
}
compdef _muster muster
`,
	"fish": `complete -c muster -a '(muster completion fish --for -- (commandline -opc)[2..-1])'
`,
	"powershell": `Register-ArgumentCompleter -Native -CommandName muster -ScriptBlock {
  param($word, $command, $cursor)
  $before = $command.CommandElements | Select-Object -Skip 1 | Where-Object { $_.Extent.EndOffset -lt $cursor }
  muster completion powershell --for '--' @($before | ForEach-Object { "$_" }) | Where-Object { $_ -like "$word*" }
}
`,
}

func completionCommand() *cli.Command {
	flags := []cli.Flag{&cli.BoolFlag{Name: "for", Hidden: true}}
	return withHelp(leaf("completion", "SHELL…", "Print a completion script for bash, zsh, fish or powershell", flags, complete),
		"For bash, add this to ~/.bashrc:\n\nsource <(muster completion bash)")
}

func complete(c *cli.Context) error {
	text, known := completionScripts[c.Args().First()]
	if !known {
		return usage("there is no script for %q, only for %s", c.Args().First(), strings.Join(slices.Sorted(maps.Keys(completionScripts)), ", "))
	}
	if c.Bool("for") {
		text = strings.Join(candidates(c.Args().Tail()), "\n") + "\n"
	}
	_, err := fmt.Fprint(c.App.Writer, text)
	return err
}

// candidates lists the commands or flags that can follow some words.
func candidates(words []string) []string {
	command := &cli.Command{Subcommands: commands()}
	for _, word := range words {
		if at := slices.Index(namesOf(command.Subcommands), word); at >= 0 {
			command = command.Subcommands[at]
		}
	}
	names := namesOf(command.Subcommands)
	for _, flag := range command.VisibleFlags() {
		names = append(names, "--"+flag.Names()[0])
	}
	return names
}
