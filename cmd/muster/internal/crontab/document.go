package crontab

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/muster/muster/internal/spelling"
)

const aboutTypes = `# Start a worker with "muster worker run --jobs FILE", as the user whose crontab this was.
# Save the schedules with "muster apply FILE", and take the entries out of cron.
#
# A job runs once, on any worker that has this file, and not on every machine. Its output goes
# to its log and is not mailed. An exit status other than 0 fails it.
#
# Each "run" has a line that does what cron does: it starts $SHELL in $HOME, and lets background
# programs finish. After the word cron come the command and its input, if any. {{"{{"}} stands for {{.
# A command has the worker's environment, with "env" on top.
# As in cron, a command that loses its worker is not run again. Remove max_interruptions to change that.
`

const aboutSchedules = `# These settings keep cron's behaviour. Without them, Muster does otherwise:
#   overlap: allow   With "skip", a tick is skipped while the last job is live.
#   missed: none     With "one", a job makes up for the ticks that passed with no admin.
#   expire           A job that no worker has started by then is canceled. Without it, jobs wait.
`

var (
	plainScalar = regexp.MustCompile(`^[A-Za-z/][\w/.-]*$`)
	notText     = regexp.MustCompile(`(?i)^(y|n|yes|no|on|off|true|false|null)$`)
)

func document(entries []*entry, notes []Note, queue string) string {
	var out strings.Builder
	out.WriteString("# Made from a crontab by \"muster schedule import\". See docs/crontab.md.\n#\n")
	for _, note := range notes {
		fmt.Fprintf(&out, "# %s\n", printable(note.String()))
		if note.LeftOut {
			fmt.Fprintf(&out, "#     %s\n", printable(note.source))
		}
	}
	if len(entries) == 0 {
		return out.String()
	}
	out.WriteString("\n" + aboutTypes + "types:\n")
	for _, e := range entries {
		writeType(&out, e)
	}
	fmt.Fprintf(&out, "%squeues:\n  %s:\n    schedules:\n", aboutSchedules, scalar(queue))
	for _, e := range entries {
		writeSchedule(&out, e)
	}
	return out.String()
}

func writeType(out *strings.Builder, e *entry) {
	fmt.Fprintf(out, "  %s: # line %d\n", scalar(e.name), e.line)
	if e.description != "" {
		fmt.Fprintf(out, "    description: %s\n", scalar(e.description))
	}
	out.WriteString("    run:\n")
	for _, arg := range e.arguments() {
		fmt.Fprintf(out, "      - %s\n", scalar(literal(arg)))
	}
	out.WriteString("    env:\n")
	for _, name := range slices.Sorted(maps.Keys(e.env)) {
		fmt.Fprintf(out, "      %s: %s\n", scalar(name), scalar(literal(e.env[name])))
	}
	out.WriteString("    stdin: none\n    policy: {max_interruptions: 0}\n\n")
}

func writeSchedule(out *strings.Builder, e *entry) {
	fmt.Fprintf(out, "      %[1]s: {type: %[1]s, cron: %[2]q, tz: %[3]s, overlap: allow, missed: none, expire: %[4]s",
		scalar(e.name), e.cron, scalar(e.zone), spelling.FormatDuration(e.expire))
	if e.delay > 0 {
		fmt.Fprintf(out, ", delay: %s", spelling.FormatDuration(e.delay))
	}
	if e.user != "" {
		fmt.Fprintf(out, ", require: {user: %s}", scalar(e.user))
	}
	out.WriteString("}\n")
}

// literal keeps a job file from finding placeholders in the text.
func literal(text string) string { return strings.ReplaceAll(text, "{{", `{{"{{"}}`) }

// scalar escapes more than the YAML library would, such as the marks that reorder text on a terminal.
func scalar(text string) string {
	switch {
	case plainScalar.MatchString(text) && !notText.MatchString(text):
		return text
	case printable(text) == text:
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
	// For UTF-8, YAML has all of Go's escapes.
	return strconv.Quote(text)
}

// printable spells out what could end a comment or steer a terminal.
func printable(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}
