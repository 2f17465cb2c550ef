package crontab

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	spaces = " \t\v\f\r"
	// maxRandomDelay is cronie's limit, in minutes.
	maxRandomDelay = 24 * 60
)

var (
	assignment   = regexp.MustCompile(`^(?:"([^"=]*)"|'([^'=]*)'|([^\s='"][^\s=]*))\s*=(.*)$`)
	variableName = regexp.MustCompile(`^[A-Za-z_]\w{0,255}$`)
	expansion    = regexp.MustCompile("\\$[A-Za-z_{(]|`|(^|:)~/")
)

type variable struct {
	value string
	// lostAt is its line, if that was left out. No command may then run without it.
	lostAt int
}

func defaultVariables() map[string]variable {
	return map[string]variable{"SHELL": {value: "/bin/sh"}, "PATH": {value: "/usr/bin:/bin"}}
}

func sizeOf(variables map[string]variable) (bytes int) {
	for name, v := range variables {
		bytes += len(name) + len(v.value) + len("      : \n")
	}
	return bytes
}

func cutAssignment(line string) (name, value string, found bool) {
	parts := assignment.FindStringSubmatch(line)
	if parts == nil {
		return "", "", false
	}
	return parts[1] + parts[2] + parts[3], strings.Trim(parts[4], spaces), true
}

func (r *reader) assign(name, written, line string) error {
	if !variableName.MatchString(name) {
		return fmt.Errorf("%.40q cannot name a variable in a job file: use letters, digits and _, or pass it with env in the command", name)
	}
	if name == "LOGNAME" {
		r.note("cron does not let a crontab set LOGNAME, so it is the name of the worker's user")
		return nil
	}
	value, err := r.unquote(written)
	if err = cmp.Or(checkText(line), err); err == nil && name == "CRON_TZ" && r.Dialect != Debian {
		err = checkZone(value)
	}
	if err != nil {
		r.variables[name] = variable{lostAt: r.line}
		return err
	}
	r.variables[name] = variable{value: value}
	r.noteVariable(name, value)
	return nil
}

func startsWithQuote(text string) bool { return strings.IndexAny(text, `"'`) == 0 }

func (r *reader) unquote(written string) (string, error) {
	if !startsWithQuote(written) {
		return written, nil
	}
	value, rest, closed := strings.Cut(written[1:], written[:1])
	if !closed || rest != "" {
		return "", errors.New("cron refuses a quoted value unless its closing quote ends the line: mend the quotes, and give a comment a line of its own")
	}
	trimmed := strings.TrimRight(value, spaces)
	switch quotedTwice := len(trimmed) > 1 && startsWithQuote(trimmed) && trimmed[0] == trimmed[len(trimmed)-1]; {
	case r.Dialect == Debian && quotedTwice:
		return trimmed[1 : len(trimmed)-1], nil
	case r.Dialect == Debian:
		return trimmed, nil
	case r.Dialect == Cronie:
	case quotedTwice:
		return "", needsDialect("takes off both pairs of quotes, and cronie only the outer")
	case trimmed != value:
		r.note("the spaces that end the value are kept, as in cronie; Debian's cron drops them, and so does --dialect debian")
	}
	return value, nil
}

var secretName = regexp.MustCompile(`(?i)PASS(WORD|WD|PHRASE)?$|_PWD$|SECRET|TOKEN$|(API|ACCESS|PRIVATE)_?KEY$`)

func needsDialect(difference string) error {
	return fmt.Errorf("the cron of Debian %s: say which you have with --dialect debian or --dialect cronie", difference)
}

func (r *reader) noteVariable(name, value string) {
	switch {
	case value == "":
	case name == "MAILTO" || name == "MAILFROM":
		r.note("%s has no effect, since Muster mails nothing: output goes to the job's log; to hear of failures, set on_failure, as docs/failures.md says", name)
	case (name == "CRON_TZ" || name == "RANDOM_DELAY") && r.Dialect == Debian:
		r.note("%s does not move the times, since Debian's cron ignores it; with no --dialect, it does", name)
	case name == "CRON_TZ" && r.Dialect == "":
		r.note("the times below are in %s, as in cronie; Debian's cron ignores CRON_TZ, and so does --dialect debian", value)
	case name == "RANDOM_DELAY" && r.delay() > 0:
		r.note("Muster has no random delay, so the entries below wait half of RANDOM_DELAY: change their \"delay\" to suit")
	case name == "RANDOM_DELAY" && value != "0":
		r.note("RANDOM_DELAY is ignored, since it is not a number of minutes up to %d: give the schedules a \"delay\" if they need one", maxRandomDelay)
	case name == "TZ":
		r.note("as in cron, TZ is for the commands and does not move their times: for that, use CRON_TZ or --tz")
	case name == "SHELL" && value[0] != '/':
		r.note("cron does not look for SHELL in PATH, so it may never have run the entries below; here they run")
	case name == "MLS_LEVEL" || name == "XDG_SESSION_CLASS":
		r.note("%s has no effect, since a job runs in its worker's session and security context: start the worker in the one that you need", name)
	case name == "CUDA_VISIBLE_DEVICES":
		r.note("a worker with GPUs sets %s itself: give the schedules below \"gpus\"", name)
	case secretName.MatchString(name):
		r.note("%s looks like a secret, and its value is in the file: before you commit that, take it out and name it under the type's \"secrets\"", name)
	case expansion.MatchString(value):
		r.note("as in cron, nothing in the value of %s is expanded: write it out in full if you meant it to be", name)
	}
}

// delay is the same for each entry, as in cronie, so that they keep their order.
func (r *reader) delay() time.Duration {
	minutes, err := strconv.Atoi(r.variables["RANDOM_DELAY"].value)
	if err != nil || minutes < 0 || minutes > maxRandomDelay || r.Dialect == Debian {
		return 0
	}
	return time.Duration(minutes) * time.Minute / 2
}

func (r *reader) environment() (map[string]string, error) {
	env := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(r.variables)) {
		if line := r.variables[name].lostAt; line > 0 {
			return nil, fmt.Errorf("it would run without the %s of line %d: mend that line", name, line)
		}
		env[name] = r.variables[name].value
	}
	return env, nil
}
