package worker

import (
	"encoding/json"
	"time"

	"github.com/muster/muster/internal/settings"
)

// Values are a type's config values by name, which the admin has checked against
// this worker's own descriptor. A field with a default, or one that is required, always
// has a value. Any other may be missing from the map, and a getter then gives zero.
type Values map[string]json.RawMessage

// String returns a string or an enum, and any other value as JSON.
func (v Values) String(name string) string { return settings.Text(string(v[name])) }

// Bool returns a bool.
func (v Values) Bool(name string) bool { return valueOf[bool](v, name) }

// Int returns an integer, or a size in bytes.
func (v Values) Int(name string) int64 { return valueOf[int64](v, name) }

// Float returns a number.
func (v Values) Float(name string) float64 { return valueOf[float64](v, name) }

// Duration returns a duration.
func (v Values) Duration(name string) time.Duration {
	d, _ := time.ParseDuration(v.String(name))
	return d
}

// Strings returns a list, with any item that is not a string as JSON.
func (v Values) Strings(name string) []string {
	var texts []string
	for _, item := range valueOf[[]json.RawMessage](v, name) {
		texts = append(texts, settings.Text(string(item)))
	}
	return texts
}

// Decode fills a struct with all the values, as [json.Unmarshal] does.
func (v Values) Decode(into any) error {
	object, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return json.Unmarshal(object, into)
}

func valueOf[T any](v Values, name string) (value T) {
	_ = json.Unmarshal(v[name], &value) // It leaves the zero value if it fails.
	return value
}

func parseValues(config string) (values Values) {
	_ = json.Unmarshal([]byte(config), &values) // The owner always sends an object.
	return values
}
