package crontab

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// asCron runs the command $1 with the input $2. All that the command starts inherits descriptor 7,
// so the substitution lasts until the last of them ends. The worker would else stop what runs in the
// background, which cron does not, and in dash even "cmd &>log" is such a command.
const asCron = `export LOGNAME="$(command -p id -un)"; cd "${HOME:?}" && exit "$(printf %s "$2" | "$SHELL" -c "$1" 7>&1 >&2; echo $?)"`

// detachers start programs that close the descriptors which they inherit.
var detachers = []string{"screen", "tmux", "daemon", "daemonize", "start-stop-daemon"}

func (e *entry) arguments() []string {
	args := []string{"/bin/sh", "-c", asCron, "cron", e.command}
	if e.input != "" {
		args = append(args, e.input)
	}
	return args
}

func (r *reader) readCommand(e *entry, text string) error {
	for strings.HasPrefix(text, "-") {
		var option string
		if option, text = cutWord(text); option != "-n" && option != "-q" {
			return fmt.Errorf("%.40q is not an option of Debian's cron or cronie: remove it", option)
		}
		r.note("the option %s is dropped, since Muster mails nothing and records every job; to hear of failures, see the setting on_failure", option)
	}
	command, input, hasInput := cutInput(text)
	if e.command = unescape(command, r.Dialect); r.Dialect == "" && e.command != unescape(command, Debian) {
		return needsDialect(`makes one backslash of \\ in a command, and cronie keeps both`)
	}
	if strings.Trim(e.command, blanks) == "" {
		return errors.New("it has no command: add one, or remove the line")
	}
	e.input = inputOf(input)
	if _, parses := callsIn(e.command); hasInput && (!parses || strings.HasSuffix(e.command, "+")) {
		r.note(`as in cron, the command ends at its first %%, and the rest is its input: that looks like a mistake, so write \%% for a percent sign`)
	}
	if program := programOf(e.command); slices.Contains(detachers, program) {
		r.note("a daemon that %s starts is stopped when the job ends: make it a service (docs/compute.md)", program)
	}
	return nil
}

// cutInput cuts at the first % that no backslash escapes. Quotes mean nothing to cron.
func cutInput(text string) (command, input string, found bool) {
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '%':
			return text[:i], text[i+1:], true
		}
	}
	return text, "", false
}

func unescape(command string, dialect Dialect) string {
	if dialect == Debian {
		return strings.NewReplacer(`\\`, `\`, `\%`, "%").Replace(command)
	}
	return strings.ReplaceAll(command, `\%`, "%")
}

// inputOf has a rule of its own: here a backslash escapes a % even if another comes before it.
func inputOf(text string) string {
	input := strings.NewReplacer(`\%`, "%", "%", "\n").Replace(text)
	// Cron does not count backslashes at the end when it asks whether a line is open.
	if last := strings.TrimRight(input, `\`); last != "" && !strings.HasSuffix(last, "\n") {
		input += "\n"
	}
	return input
}
