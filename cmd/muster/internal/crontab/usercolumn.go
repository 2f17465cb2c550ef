package crontab

import (
	"fmt"
	"os/exec"
	"os/user"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	userName = regexp.MustCompile(`^\w[\w.@-]{0,62}$`)
	// onlyUsers are the names of no program.
	onlyUsers = strings.Fields("root www-data nobody")
	// usualPrograms need not be installed where the crontab is imported.
	usualPrograms = strings.Fields("curl wget docker podman rsync if for while")
)

// findUserColumn would rather ask than take a user for a program, or a program for a user.
func (r *reader) findUserColumn(lines []string) (bool, error) {
	if r.System != nil {
		return *r.System, nil
	}
	switch file := filepath.ToSlash(r.Path); {
	case strings.HasSuffix(file, "/etc/crontab") || path.Base(path.Dir(file)) == "cron.d":
		r.note("by its path, this is a system crontab, with a user before each command: if it is not, give --system=false")
		return true, nil
	case strings.Contains(file, "/var/spool/cron/"):
		return false, nil
	}
	names, inEveryEntry := possibleUsers(lines)
	if inEveryEntry && slices.ContainsFunc(names, func(name possibleUser) bool { return slices.Contains(onlyUsers, name.word) }) {
		r.note("by its entries, this is a system crontab, with a user before each command: if it is not, give --system=false")
		return true, nil
	}
	for _, name := range names {
		account, program := isAccount(name.word), isProgram(name.word)
		if !program && (account || name.beforePath) || inEveryEntry && (account || !program) {
			return false, fmt.Errorf("in line %d, %q could be a user or a program: give --system if a user comes before each command, as in /etc/crontab, or else --system=false",
				name.line, name.word)
		}
	}
	return false, nil
}

type possibleUser struct {
	word string
	line int
	// beforePath is set if an absolute path follows, as most commands start with one.
	beforePath bool
}

// possibleUsers lists, once each, the words after the times that have the form of a user before a command.
func possibleUsers(lines []string) (names []possibleUser, inEveryEntry bool) {
	inEveryEntry = true
	seen := map[string]bool{}
	for i, line := range lines {
		times, rest := cutTimes(line)
		word, command := cutWord(rest)
		command = strings.TrimPrefix(command, "-n ")
		beforeCommand := command != "" && strings.IndexAny(command, "-<>|&;%#") != 0
		switch {
		case word == "" || times[0] == "@every" || timeField.MatchString(word):
		case !userName.MatchString(word) || !beforeCommand && !slices.Contains(onlyUsers, word):
			inEveryEntry = false
		case !seen[word]:
			seen[word], names = true, append(names, possibleUser{word, i + 1, strings.HasPrefix(command, "/")})
		}
	}
	return names, inEveryEntry
}

func isAccount(name string) bool {
	_, err := user.Lookup(name)
	return err == nil || slices.Contains(onlyUsers, name)
}

func isProgram(name string) bool {
	if slices.Contains(usualPrograms, name) || slices.Contains(preliminaries, name) || isLauncher(name) {
		return true
	}
	_, err := exec.LookPath(name)
	return err == nil && !slices.Contains(onlyUsers, name)
}
