package wire

import (
	"encoding/json"
	"reflect"
	"regexp"
	"sync"

	jsonv2 "github.com/go-json-experiment/json"
	jsonv1 "github.com/go-json-experiment/json/v1"
)

// inOnePass has the rules of encoding/json, but does not first read all the text to see whether it is JSON.
var inOnePass = jsonv2.JoinOptions(jsonv1.DefaultOptionsV1(), jsonv1.ReportErrorsWithLegacySemantics(false),
	// It would take this type for any string.
	jsonv2.WithUnmarshalers(jsonv2.UnmarshalFunc(func(data []byte, into *json.Number) error { return json.Unmarshal(data, into) })))

// UnmarshalPayload is UnmarshalExactly for a zero value, and several times as fast for a plain type. What the fast
// decoder refuses goes to encoding/json, which has the last word and gives the errors.
func UnmarshalPayload[T any](data []byte, into *T) error {
	if isPlain(reflect.TypeFor[T]()) && !mayHaveSurrogate(data) && jsonv2.Unmarshal(data, into, inOnePass) == nil {
		return nil
	}
	*into = *new(T)
	return UnmarshalExactly(data, into)
}

var (
	plainTypes sync.Map
	plainTag   = regexp.MustCompile(`^[\w.-]*(,omitempty|,omitzero)*$`)
)

// isPlain reports whether a type has none of the things that the two decoders read differently.
func isPlain(t reflect.Type) bool {
	plain, known := plainTypes.Load(t)
	if !known {
		plain = hasPlainParts(t, map[reflect.Type]bool{})
		plainTypes.Store(t, plain)
	}
	return plain == true
}

func hasPlainParts(t reflect.Type, seen map[reflect.Type]bool) bool {
	if seen[t] || t.Name() != "" && reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()) {
		return true
	}
	switch seen[t] = true; t.Kind() {
	case reflect.Map:
		return t.Key() == reflect.TypeFor[string]() && hasPlainParts(t.Elem(), seen)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return hasPlainParts(t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			lendsMethods := field.Anonymous && field.Type.NumMethod()+reflect.PointerTo(field.Type).NumMethod() > 0
			if lendsMethods || !plainTag.MatchString(field.Tag.Get("json")) || !hasPlainParts(field.Type, seen) {
				return false
			}
		}
	}
	return true
}
