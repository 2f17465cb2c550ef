package wire

import (
	"encoding/json"

	jsonv2 "github.com/go-json-experiment/json"
	jsonv1 "github.com/go-json-experiment/json/v1"
)

// inOnePass has the rules of encoding/json, but does not first read all the text to see whether it is JSON.
var inOnePass = jsonv2.JoinOptions(jsonv1.DefaultOptionsV1(), jsonv1.ReportErrorsWithLegacySemantics(false),
	// It would take this type for any string.
	jsonv2.WithUnmarshalers(jsonv2.UnmarshalFunc(func(data []byte, into *json.Number) error { return json.Unmarshal(data, into) })))

// UnmarshalPayload is UnmarshalExactly for a zero value, and several times as fast. What the fast
// decoder refuses goes to encoding/json, which has the last word and gives the errors.
func UnmarshalPayload[T any](data []byte, into *T) error {
	if !mayHaveSurrogate(data) && jsonv2.Unmarshal(data, into, inOnePass) == nil {
		return nil
	}
	*into = *new(T)
	return UnmarshalExactly(data, into)
}
