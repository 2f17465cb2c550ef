package command

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/secret"
)

var (
	placeholder = regexp.MustCompile(`\{\{\s*("(?:[^"\\]|\\.)*"|[^{}]*?)\s*\}\}`)
	sources     = []string{"payload", "parents", "config", "context"}
)

// A template is text with {{…}} in it. It is taken apart once, so what a value
// brings is never expanded.
type template []part

// A part is literal text, or else the path to a value.
type part struct {
	text string
	path []string
}

func parseTemplate(text string) (template, error) {
	parsed := template{}
	for {
		at := placeholder.FindStringSubmatchIndex(text)
		if at == nil {
			if strings.Contains(text, "{{") && !strings.Contains(text, "}}") {
				return nil, fmt.Errorf("%q has {{ with no }}", text)
			}
			return append(parsed, part{text: text}), nil
		}
		name := text[at[2]:at[3]]
		value := part{path: strings.Split(name, ".")}
		if literal, err := strconv.Unquote(name); err == nil {
			value = part{text: literal}
		}
		parsed, text = append(parsed, part{text: text[:at[0]]}, value), text[at[1]:]
	}
}

func (p part) name() string { return strings.Join(p.path, ".") }

// check returns an error for a value that can never be there.
func (p part) check(configFields []string, at stage, service bool) error {
	name := "{{" + p.name() + "}}"
	secretName, isSecret := strings.CutPrefix(p.name(), secretPrefix)
	_, isVariable := variables[p.name()]
	switch {
	case p.path == nil:
	case isSecret:
		return secret.CheckName(secretName)
	case !isVariable && (!slices.Contains(sources, p.path[0]) || slices.Contains(p.path, "") || len(p.path) == 1 && p.path[0] != "payload"):
		return fmt.Errorf(`unknown variable %s: use payload.NAME, config.NAME, context.NAME, parents.STEP, SECRET:name, %s, or {{"{{"}} for the braces themselves`,
			name, strings.Join(slices.Sorted(maps.Keys(variables)), ", "))
	case p.from() > at && at == detecting:
		return fmt.Errorf("%s cannot be used in \"detect\", where there is no job yet", name)
	case p.from() > at:
		return fmt.Errorf("%s cannot be used in \"prewarm\" or \"image\", where the job has not started", name)
	case strings.HasPrefix(p.name(), "SERVICE_") && !service:
		return fmt.Errorf("%s is only for a type with \"kind: service\"", name)
	case p.path[0] == "config" && !slices.Contains(configFields, p.path[1]):
		return fmt.Errorf("%s is not under this type's \"config\"%s", name, spelling.Suggest(p.path[1], slices.Values(configFields)))
	}
	return nil
}

// from is the stage at which the part first has a value.
func (p part) from() stage {
	switch source, _, _ := strings.Cut(p.name(), "."); source {
	case "payload":
		return prewarming
	case "parents":
		return running
	}
	return variables[p.name()].from
}

// fill passes each value through escape, if that is set.
func (t template) fill(values *scope, escape func(string) string) (string, error) {
	var filled strings.Builder
	for _, p := range t {
		text := p.text
		if p.path != nil {
			var err error
			if text, err = values.valueOf(p); err != nil {
				return "", fmt.Errorf("{{%s}}: %w", p.name(), err)
			}
			if escape != nil {
				text = escape(text)
			}
		}
		filled.WriteString(text)
	}
	return filled.String(), nil
}

func (s *scope) valueOf(p part) (text string, err error) {
	if name, isSecret := strings.CutPrefix(p.name(), secretPrefix); isSecret {
		if text = s.job.Secrets[name]; text == "" || strings.ContainsRune(text, 0) {
			err = errors.New("the secret is empty, or has a NUL character")
		}
		return text, err
	}
	if v, found := variables[p.name()]; found {
		return v.value(s)
	}
	text, err = s.lookup(p.path)
	return text, worker.NoRetry(err)
}

// lookup gives a string as it is, and any other value as JSON.
func (s *scope) lookup(path []string) (string, error) {
	value, rest := s.job.Payload, path[1:]
	switch path[0] {
	case "context":
		text, found := s.job.Context[rest[0]]
		if !found {
			return "", fmt.Errorf("the queue has no such context: set it with `muster queue set context.%s=VALUE`", rest[0])
		}
		return text, nil
	case "config":
		if value, rest = s.job.Config[rest[0]], rest[1:]; value == nil {
			return "", fmt.Errorf("the field has no value: set one with `muster type set %s config.%s=VALUE`, or give it a default, such as \"\"", s.kind.name, path[1])
		}
	case "parents":
		if value = s.parents[rest[0]]; value == nil {
			return "", fmt.Errorf("the job does not need a step %q", rest[0])
		}
		rest = rest[1:]
	}
	for _, name := range rest {
		if value = member(value, name); value == nil {
			return "", fmt.Errorf("the %s has no %q", strings.Replace(path[0], "parents", "result", 1), name)
		}
	}
	text, err := textOf(value)
	if strings.ContainsRune(text, 0) {
		return "", errors.New("the value has a NUL character, which no argument or variable can hold")
	}
	return text, err
}

func member(value json.RawMessage, name string) json.RawMessage {
	var object map[string]json.RawMessage
	if json.Unmarshal(value, &object) == nil {
		return object[name]
	}
	var list []json.RawMessage
	if index, err := strconv.Atoi(name); err == nil && json.Unmarshal(value, &list) == nil && index >= 0 && index < len(list) {
		return list[index]
	}
	return nil
}
