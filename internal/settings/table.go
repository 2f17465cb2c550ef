// Package settings holds the one table each of policy, queue, tenant and
// batch settings. Parsing, defaults, help and display all follow from the tables.
// Cron expressions are here too, as the values of schedules and of detection_schedule.
package settings

import (
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A Setting is one field of T that users can change.
type Setting[T any] struct {
	Key     string
	Default string
	Help    string
	// Mapping is set if the value may be written as a JSON object.
	Mapping bool
	section string
	control pb.FieldType
	// derive replaces Default where that depends on earlier settings.
	derive func(*T) string
	parse  func(into *T, text string) error
	show   func(*T) string
}

// A Table lists the settings of T.
type Table[T any] []Setting[T]

// Keys yields the name of every setting.
func (t Table[T]) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, setting := range t {
			if !yield(setting.Key) {
				return
			}
		}
	}
}

// CheckKey returns an error unless key is a setting.
func (t Table[T]) CheckKey(key string) error {
	_, err := t.find(key)
	return err
}

// TakesMapping reports whether key is a setting whose value may be a JSON object.
func (t Table[T]) TakesMapping(key string) bool {
	setting, _ := t.find(key)
	return setting.Mapping
}

// Check returns an error unless key is a setting and text is a value for it.
func (t Table[T]) Check(key, text string) error {
	setting, err := t.find(key)
	if err != nil {
		return err
	}
	if err := setting.parse(new(T), strings.TrimSpace(text)); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}

func (t Table[T]) find(key string) (Setting[T], error) {
	at := slices.IndexFunc(t, func(s Setting[T]) bool { return s.Key == key })
	if at < 0 {
		nearest, _ := spelling.Nearest(key, t.Keys())
		return Setting[T]{}, fmt.Errorf("there is no setting %.80q; the nearest is %q", key, nearest)
	}
	return t[at], nil
}

// Same reports whether two texts spell one value of a setting, as 3d and 72h do.
func (t Table[T]) Same(key, a, b string) bool {
	setting, err := t.find(key)
	var one, other T
	if err != nil || setting.parse(&one, strings.TrimSpace(a)) != nil || setting.parse(&other, strings.TrimSpace(b)) != nil {
		return a == b
	}
	return setting.show(&one) == setting.show(&other)
}

// Apply checks a change and makes it in saved.
func (t Table[T]) Apply(saved map[string]string, change *pb.Change) error {
	if IsReset(change) {
		delete(saved, change.Key)
		return t.CheckKey(change.Key)
	}
	saved[change.Key] = Text(change.Value)
	return t.Check(change.Key, saved[change.Key])
}

// Resolve returns the effective values: saved ones, then described ones, then
// the defaults. It also lists them with their sources.
func (t Table[T]) Resolve(saved, described map[string]string) (T, []*pb.Setting) {
	var values T
	listed := make([]*pb.Setting, len(t))
	for i, setting := range t {
		take := func(from map[string]string) bool {
			text, found := from[setting.Key]
			return found && setting.parse(&values, strings.TrimSpace(text)) == nil
		}
		source := pb.Source_SOURCE_DEFAULT
		switch {
		case take(saved):
			source = pb.Source_SOURCE_SAVED
		case take(described):
			source = pb.Source_SOURCE_DESCRIPTOR
		case setting.derive != nil:
			take(map[string]string{setting.Key: setting.derive(&values)})
		default:
			take(map[string]string{setting.Key: setting.Default})
		}
		listed[i] = &pb.Setting{Key: setting.Key, Value: setting.show(&values), Source: source}
	}
	return values, listed
}

// IsReset reports whether a change returns its setting to the default.
func IsReset(change *pb.Change) bool { return strings.TrimSpace(change.Value) == "null" }

// Text returns what a JSON string holds, and any other JSON as it is written.
func Text(value string) string {
	var text string
	if strings.HasPrefix(strings.TrimSpace(value), `"`) && json.Unmarshal([]byte(value), &text) == nil {
		return text
	}
	return value
}

// Bool reads the usual spellings of true and false.
func Bool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%.80q is neither true nor false", text)
}

func none(text string) bool { return text == "" || text == "none" }

// field makes a setting from a way to reach its field, to read it and to show it.
func field[T, V any](key, fallback, help string, reach func(*T) *V, kind kind[V]) Setting[T] {
	return Setting[T]{
		Key: key, Default: fallback, Help: help, Mapping: kind.mapping, control: cmp.Or(kind.control, pb.FieldType_FIELD_TYPE_STRING),
		parse: func(into *T, text string) error {
			value, err := kind.read(text)
			if err == nil {
				*reach(into) = value
			}
			return err
		},
		show: func(from *T) string { return kind.show(*reach(from)) },
	}
}

func (s Setting[T]) derived(derive func(*T) string) Setting[T] {
	s.derive = derive
	return s
}
