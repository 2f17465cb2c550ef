package command

import (
	"path"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// A call is one program with its arguments.
type call struct {
	words []string
	// ownInput is so if its standard input is not that of the script.
	ownInput bool
}

// callsIn lists what a shell script runs, as far as its text shows. One that cannot be parsed has none.
func callsIn(script string) (calls []call) {
	file, err := syntax.NewParser().Parse(strings.NewReader(script), "")
	if err != nil {
		return nil
	}
	// redirected is set by `exec < FILE`, which holds for the rest of the script.
	redirected := false
	piped := map[*syntax.Stmt]bool{}
	// ownInput has an entry for each node above the present one.
	ownInput := []bool{false}
	syntax.Walk(file, func(node syntax.Node) bool {
		own := ownInput[len(ownInput)-1]
		switch n := node.(type) {
		case nil:
			ownInput = ownInput[:len(ownInput)-1]
			return true
		case *syntax.BinaryCmd:
			piped[n.Y] = n.Op == syntax.Pipe || n.Op == syntax.PipeAll
		case *syntax.Stmt:
			own = own || piped[n] || n.Background || slices.ContainsFunc(n.Redirs, redirectsInput)
		case *syntax.CallExpr:
			if words := wordsOf(n); slices.Equal(words, []string{"exec"}) {
				redirected = redirected || own
			} else if len(words) > 0 {
				calls = append(calls, call{words, own || redirected})
			}
		}
		ownInput = append(ownInput, own)
		return true
	})
	return calls
}

func redirectsInput(r *syntax.Redirect) bool {
	if r.N != nil {
		return r.N.Value == "0"
	}
	return strings.HasPrefix(r.Op.String(), "<")
}

func wordsOf(c *syntax.CallExpr) (words []string) {
	for _, word := range c.Args {
		words = append(words, literal(word.Parts))
	}
	return words
}

func literal(parts []syntax.WordPart) (text string) {
	for _, part := range parts {
		switch p := part.(type) {
		case *syntax.Lit:
			text += p.Value
		case *syntax.SglQuoted:
			text += p.Value
		case *syntax.DblQuoted:
			text += literal(p.Parts)
		default:
			text += unknownValue
		}
	}
	return text
}

// unknownValue stands in a word for what is known only when it runs, such as a variable or a {{…}}.
const unknownValue = "$VALUE"

// program is the name of what is called, with no folder.
func (c call) program() string {
	return strings.TrimSuffix(path.Base(strings.ReplaceAll(c.words[0], `\`, "/")), ".exe")
}

func (c call) isShell() bool {
	return slices.Contains([]string{"sh", "bash", "dash", "ash", "ksh", "zsh"}, c.program())
}
