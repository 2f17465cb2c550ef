package setupfile

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/internal/yamlfile"
	pb "github.com/muster/muster/proto/muster/v1"
)

// These work on JSON text, where two braces can open only inside a string.

// literalBraces is {{"{{"}}, which stands for the braces themselves as it does in a job file.
const literalBraces = `{{\"{{\"}}`

var (
	fromEnvironment = regexp.MustCompile(`\{\{\s*env\.([^{}\s]*)\s*\}\}`)
	placeholders    = regexp.MustCompile(regexp.QuoteMeta(literalBraces) + "|" + fromEnvironment.String())
	// otherVariable is how shells and other tools name one.
	otherVariable = regexp.MustCompile(`^"\$([A-Z_][A-Z0-9_]*)"$|\$\{([A-Z_][A-Z0-9_]*)\}|\{\{\s*\.?(?:ENV|Env|secrets)\.(\w+)\s*\}\}`)
)

// fillFromEnvironment makes a config value sensitive if any of it comes from there.
func (q *Queue) fillFromEnvironment(value *pb.SavedValue) (err error) {
	if value.Value == form.HiddenValue {
		value.Value, value.Sensitive = "", true
		return nil
	}
	if found := otherVariable.FindStringSubmatch(value.Value); found != nil {
		q.Warnings = append(q.Warnings, fmt.Sprintf(`%s is saved as it is written: for the variable's value, write "{{env.%s}}"`, value.Key, strings.Join(found[1:], "")))
	}
	value.Value = placeholders.ReplaceAllStringFunc(value.Value, func(placeholder string) string {
		if placeholder == literalBraces {
			return "{{"
		}
		name := fromEnvironment.FindStringSubmatch(placeholder)[1]
		text, _ := q.lookUpEnv(name)
		// A CI system gives a secret that it lacks as an empty one.
		if value.Sensitive = true; text == "" {
			err = fmt.Errorf("%s needs the environment variable %.80s, which is empty or not set", value.Key, name)
		} else if !utf8.ValidString(text) {
			err = fmt.Errorf("%s needs the environment variable %.80s, which is not UTF-8", value.Key, name)
		}
		quoted := wire.Quote(text)
		return quoted[1 : len(quoted)-1]
	})
	return err
}

// warnOfVariable is for context and payloads, which every viewer can read.
func (q *Queue) warnOfVariable(n yamlfile.Node, text string) {
	if found := fromEnvironment.FindString(text); found != "" {
		q.Warnings = append(q.Warnings, n.Errorf("%s is saved as it is written, since only a config value can come from the environment", found).Error())
	}
}

// withoutPlaceholders spells a config value so that it reads back as it is.
func withoutPlaceholders(value string) string {
	if !placeholders.MatchString(value) {
		return value
	}
	return strings.ReplaceAll(value, "{{", literalBraces)
}
