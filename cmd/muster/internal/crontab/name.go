package crontab

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"
)

const maxStem = 32

var (
	scriptEnding = regexp.MustCompile(`\.(sh|bash|py|pl|rb|php|js)$`)
	notInName    = regexp.MustCompile(`[^a-z0-9_]+`)
)

// nameEntries names each for its program. Those that share one get a hash, and not
// a number, so that no name passes to another command when lines are moved or added.
func nameEntries(entries []*entry) {
	programs, commands := map[string]int{}, map[string]int{}
	for _, e := range entries {
		e.name = stemOf(programOf(e.command))
		programs[e.name]++
		commands[e.command]++
	}
	taken := map[string]bool{}
	for _, e := range entries {
		if programs[e.name] > 1 {
			identity := e.command
			if commands[e.command] > 1 {
				identity = fmt.Sprintln(e.command, e.cron, e.user, e.input)
			}
			e.name += fmt.Sprintf("-%.2x", sha256.Sum256([]byte(identity)))
		}
		for stem, n := e.name, 2; taken[e.name]; n++ {
			e.name = fmt.Sprintf("%s-%d", stem, n)
		}
		taken[e.name] = true
	}
}

func stemOf(program string) string {
	stem := notInName.ReplaceAllString(scriptEnding.ReplaceAllString(strings.ToLower(program), ""), "-")
	return cmp.Or(strings.Trim(stem[:min(len(stem), maxStem)], "-_"), "job")
}
