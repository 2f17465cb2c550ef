package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
)

var update = flag.Bool("update", false, "write docs/reference.md")

func TestTheReferenceIsWhatTheCodeGives(t *testing.T) {
	const path = "../../docs/reference.md"
	page := &reference{shared: []flagSet{
		{"Connection", connectionFlags()}, {"Admin", adminFlags("muster-data")}, {"Worker", workerFlags()}, {"Log", logFlags()},
	}}
	page.write()
	if *update {
		expect.NoError(t, os.WriteFile(path, []byte(page.String()), 0o666))
	}
	if string(expect.Must(os.ReadFile(path))) != page.String() {
		t.Error("docs/reference.md is out of date: run `task reference`")
	}
}

type reference struct {
	strings.Builder
	shared []flagSet
}

// A flagSet is listed once, for all the commands that have it.
type flagSet struct {
	name  string
	flags []cli.Flag
}

const flagHeader = "\n| Flag | Default | Meaning |\n|---|---|---|\n"

func (r *reference) write() {
	r.WriteString("# Reference\n\n`task reference` writes this page from the code, and `--help` says the same.\n\n")
	r.WriteString("[Settings](#policy) · [Shared flags](#connection-flags) · [Commands](#commands)\n")
	writeSettings(r, "Policy", "muster type set TYPE KEY=VALUE", settings.Policies)
	writeSettings(r, "Queue settings", "muster queue set KEY=VALUE", settings.Queues)
	writeSettings(r, "Tenant settings", "muster tenant set NAME KEY=VALUE", settings.Tenants)
	writeSettings(r, "Batch settings", "muster batch set NAME KEY=VALUE", settings.Batches)
	for _, set := range r.shared {
		fmt.Fprintf(r, "\n## %s flags\n%s%s", set.name, flagHeader, strings.Join(flagRows(set.flags), ""))
	}
	r.WriteString("\n## Commands\n")
	r.writeCommands("muster", commands())
}

func writeSettings[T any](r *reference, title, command string, table settings.Table[T]) {
	fmt.Fprintf(r, "\n## %s\n\n`%s`\n\n| Setting | Default | Meaning |\n|---|---|---|\n", title, command)
	for _, s := range table {
		fmt.Fprintf(r, "| `%s` | %s | %s |\n", s.Key, s.Default, s.Help)
	}
}

func (r *reference) writeCommands(path string, commands []*cli.Command) {
	for _, command := range commands {
		if r.writeCommands(path+" "+command.Name, command.Subcommands); len(command.Subcommands) > 0 || command.Hidden {
			continue
		}
		rows, takes := flagRows(command.VisibleFlags()), []string(nil)
		take := func(name string, flags ...cli.Flag) {
			common := flagRows(flags)
			// A set is worth naming even if the command has its own default for one flag.
			if rest := slices.DeleteFunc(slices.Clone(rows), func(row string) bool { return slices.Contains(common, row) }); len(rows)-len(rest) >= max(len(common)-1, min(len(common), 2)) {
				rows, takes = rest, append(takes, name)
			}
		}
		take("`--json`", jsonFlag())
		for _, set := range r.shared {
			take(fmt.Sprintf("[%s flags](#%[1]s-flags)", strings.ToLower(set.name)), set.flags...)
		}
		fmt.Fprintf(r, "\n### `%s`\n\n%s.", strings.TrimSpace(path+" "+command.Name+" "+command.ArgsUsage), command.Usage)
		if len(takes) > 0 {
			fmt.Fprintf(r, " Takes %s.", strings.Join(takes, ", "))
		}
		if r.WriteString("\n"); len(rows) > 0 {
			r.WriteString(flagHeader + strings.Join(rows, ""))
		}
	}
}

func flagRows(flags []cli.Flag) (rows []string) {
	for _, f := range flags {
		described, _ := f.(cli.DocGenerationFlag)
		name, usage, fallback := "--"+f.Names()[0], described.GetUsage(), strings.Trim(described.GetDefaultText(), `"`)
		if parts := strings.SplitN(usage, "`", 3); len(parts) == 3 && described.TakesValue() {
			name, usage = name+" "+parts[1], strings.Join(parts, "")
		}
		if !described.TakesValue() {
			fallback = ""
		}
		for _, variable := range described.GetEnvVars() {
			fallback = "$" + variable
		}
		escape := strings.NewReplacer("|", `\|`, "$", `\$`, "*", `\*`, "<", `\<`).Replace
		rows = append(rows, fmt.Sprintf("| `%s` | %s | %s |\n", strings.ReplaceAll(name, "|", `\|`), escape(fallback), escape(usage)))
	}
	return rows
}
