package crontab

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

var (
	// preliminaries are seldom what an entry is for.
	preliminaries = strings.Fields("cd test [ . source command which sleep echo printf date cat true exit wait set umask ulimit mkdir pgrep pidof")
	// launchers run the program or the script that follows their options.
	launchers = strings.Fields("exec env nice ionice nohup setsid time timeout sudo doas flock chronic cronic run-one run-parts sh bash dash ksh zsh python perl ruby php node")
	// launcherArgument matches an option, a number, a duration or a variable.
	launcherArgument = regexp.MustCompile(`^(-|[\d.]+[smhd]?$|\w+=)`)
)

func isLauncher(program string) bool {
	return slices.Contains(launchers, strings.TrimRight(program, "0123456789."))
}

// programOf guesses which program a command is about. Only names and notes depend on it.
func programOf(command string) string {
	calls, parses := callsIn(command)
	if !parses {
		calls = [][]string{strings.Fields(command)}
	}
	fallback := ""
	for _, call := range calls {
		program := launchedBy(call)
		if program != "" && !slices.Contains(preliminaries, program) && !isLauncher(program) {
			return program
		}
		if fallback == "" || fallback == "cd" {
			fallback = program
		}
	}
	return fallback
}

func launchedBy(call []string) (launcher string) {
	hasLock := false
	for i, word := range call {
		switch program := path.Base(word); {
		case word == "" || i > 0 && (launcherArgument.MatchString(word) || launcher == "sudo" && call[i-1] == "-u"):
		case launcher == "flock" && !hasLock:
			hasLock = true
		case i > 0 && call[i-1] == "-e":
			return launcher
		case i > 0 && strings.HasPrefix(call[i-1], "-") && strings.HasSuffix(call[i-1], "c"):
			return cmp.Or(programOf(word), launcher)
		case isLauncher(program):
			launcher = program
		default:
			return program
		}
	}
	return launcher
}

// callsIn lists the words of each simple command, leaving out those inside $(…).
func callsIn(command string) (calls [][]string, parses bool) {
	file, err := syntax.NewParser().Parse(strings.NewReader(command), "")
	if err != nil {
		return nil, false
	}
	syntax.Walk(file, func(node syntax.Node) bool {
		call, isCall := node.(*syntax.CallExpr)
		if isCall {
			var words []string
			for _, word := range call.Args {
				words = append(words, textOf(word.Parts))
			}
			calls = append(calls, words)
		}
		return !isCall
	})
	return calls, true
}

// textOf has a variable's name in place of its value.
func textOf(parts []syntax.WordPart) string {
	var text strings.Builder
	for _, part := range parts {
		switch p := part.(type) {
		case *syntax.Lit:
			text.WriteString(p.Value)
		case *syntax.SglQuoted:
			text.WriteString(p.Value)
		case *syntax.DblQuoted:
			text.WriteString(textOf(p.Parts))
		case *syntax.ParamExp:
			if p.Param != nil {
				text.WriteString(strings.ToLower(p.Param.Value))
			}
		}
	}
	return text.String()
}
