package crontab

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"
)

// An entry becomes one job type and one schedule.
type entry struct {
	line              int
	name, description string
	cron, zone        string
	delay, expire     time.Duration
	// user is empty unless the crontab has a column for it.
	user           string
	command, input string
	env            map[string]string
}

// timeField matches a word that can hardly be a program.
var timeField = regexp.MustCompile(`^(\*|[\d?][\d,/-]*$|((SUN|MON|TUE|WED|THU|FRI|SAT)[,-]?)+$)`)

func checkText(line string) error {
	switch {
	case !utf8.ValidString(line):
		return errors.New(`it is not UTF-8, as a job file must be: convert the crontab with iconv, or move those bytes into a script`)
	case strings.Contains(line, "\x00"):
		return errors.New("it has a NUL character, which no command can get: remove that")
	case len(line) > maxLine:
		return fmt.Errorf("it is over %d bytes long: move it into a script", maxLine)
	}
	return nil
}

func cutWord(text string) (word, rest string) {
	if at := strings.IndexAny(text, blanks); at >= 0 {
		return text[:at], strings.TrimLeft(text[at:], blanks)
	}
	return text, ""
}

// cutTimes gives five fields or one word such as @daily, and none for a line that does not start as an entry does.
func cutTimes(line string) (times []string, rest string) {
	rest, count := strings.TrimPrefix(line, "-"), len(fields)
	switch {
	case strings.HasPrefix(rest, "@"):
		count = 1
	case strings.IndexAny(rest, "*~0123456789") != 0:
		return nil, ""
	}
	times = make([]string, count)
	for i := range times {
		times[i], rest = cutWord(rest)
	}
	return times, rest
}

func (r *reader) readEntry(line string) (err error) {
	times, rest := cutTimes(line)
	switch first, _ := cutWord(line); {
	case first == "export":
		return errors.New(`cron does not know "export": write NAME=value`)
	case times == nil:
		return errors.New("it is neither NAME=value nor five times and a command; an entry must be on one line, and a comment starts with #")
	}
	e := &entry{line: r.line, description: r.description(), zone: r.zone(), delay: r.delay()}
	if err := cmp.Or(checkText(line), r.readTimes(e, times, rest)); err != nil {
		return err
	}
	if first, _ := cutWord(rest); timeField.MatchString(first) {
		return fmt.Errorf("%.40q looks like a sixth time, and cron takes five: remove the seconds or the year", first)
	}
	if e.env, err = r.environment(); err != nil {
		return err
	}
	if r.hasUserColumn {
		if e.user, rest = cutWord(rest); !userName.MatchString(e.user) {
			return fmt.Errorf("%.40q is not a user's name, which a system crontab has before the command: add one", e.user)
		}
	}
	if err := r.readCommand(e, rest); err != nil {
		return err
	}
	if line[0] == '-' {
		r.note("the leading - kept this entry out of cron's log, but Muster records every job")
	}
	if e.user != "" && !r.users[e.user] {
		r.users[e.user] = true
		r.note("a worker cannot change its user, so the entries of %[1]s need one that runs as %[1]s, with --label user=%[1]s", e.user)
	}
	r.entries = append(r.entries, e)
	return nil
}
