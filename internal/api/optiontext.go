package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
)

// An option is one of Options as users spell it: in a flag, a header, a file or a line of JSON.
type option struct {
	// read takes the value as text, which for a mapping is NAME=VALUE or a JSON object. It adds to a mapping.
	read    func(o *Options, text string, zone *time.Location) error
	mapping bool
}

var options = map[string]option{
	"tenant":          text(func(o *Options) *string { return &o.Tenant }),
	"batch":           text(func(o *Options) *string { return &o.Batch }),
	"dedupe_key":      text(func(o *Options) *string { return &o.DedupeKey }),
	"concurrency_key": text(func(o *Options) *string { return &o.ConcurrencyKey }),
	"tags":            pairs(func(o *Options) *map[string]string { return &o.Tags }),
	"require":         pairs(func(o *Options) *map[string]string { return &o.Require }),
	"prefer":          pairs(func(o *Options) *map[string]string { return &o.Prefer }),
	"on_duplicate": plain(func(o *Options, text string) error {
		o.OnDuplicate = OnDuplicate(text)
		return nil
	}),
	"priority": plain(func(o *Options, text string) error {
		priority, err := strconv.ParseInt(text, 10, 32)
		if o.Priority = new(int(priority)); err != nil {
			return fmt.Errorf("%.80q is not a whole number that fits in 32 bits", text)
		}
		return nil
	}),
	"delay": plain(func(o *Options, text string) (err error) {
		o.Delay, err = spelling.Duration(text)
		return err
	}),
	"at": {read: func(o *Options, text string, zone *time.Location) (err error) {
		o.At, err = spelling.Time(text, zone)
		return err
	}},
	"expire": plain(func(o *Options, text string) (err error) {
		if o.Expire, err = spelling.Duration(text); err == nil && o.Expire == 0 {
			err = errors.New("it must be longer than 0")
		}
		return err
	}),
	"nodes": plain(func(o *Options, text string) (err error) {
		o.Nodes, err = wholeNumber(text)
		return err
	}),
	"gpus": plain(func(o *Options, text string) error {
		gpus, err := wholeNumber(text)
		o.GPUs = cmp.Or(gpus, -1)
		return err
	}),
	"cpus": plain(func(o *Options, text string) error {
		cpus, err := spelling.CPUs(text)
		o.CPUs = cmp.Or(cpus, -1)
		return err
	}),
	"memory": plain(func(o *Options, text string) error {
		memory, err := spelling.Memory(text)
		o.Memory = cmp.Or(int64(memory), -1)
		return err
	}),
	"resources": {mapping: true, read: func(o *Options, text string, _ *time.Location) error {
		named, err := spelling.Resources(text)
		for name := range named {
			if _, twice := o.Resources[name]; twice {
				return fmt.Errorf("the resource %.80q is given twice", name)
			}
		}
		o.Resources = merged(o.Resources, NamedFromProto(named))
		return err
	}},
	"execution_timeout": plain(func(o *Options, text string) (err error) {
		if o.ExecutionTimeout = 0; text != "none" {
			o.ExecutionTimeout, err = spelling.Duration(text)
		}
		o.ExecutionTimeout = cmp.Or(o.ExecutionTimeout, -1)
		return err
	}),
	"retry_limit": plain(func(o *Options, text string) (err error) {
		if o.RetryLimit = new(math.MaxInt32); text != "unlimited" {
			*o.RetryLimit, err = wholeNumber(text)
		}
		return err
	}),
}

func plain(read func(*Options, string) error) option {
	return option{read: func(o *Options, text string, _ *time.Location) error { return read(o, text) }}
}

func text(field func(*Options) *string) option {
	return plain(func(o *Options, text string) error {
		*field(o) = text
		return nil
	})
}

func pairs(field func(*Options) *map[string]string) option {
	return option{mapping: true, read: func(o *Options, text string, _ *time.Location) error {
		more, err := ParsePairs(text)
		*field(o) = merged(*field(o), more)
		return err
	}}
}

// ParsePairs reads one NAME=VALUE, or a JSON object whose values are text, numbers or true and false.
func ParsePairs(text string) (map[string]string, error) {
	var object map[string]json.RawMessage
	if json.Unmarshal([]byte(text), &object) != nil || object == nil {
		name, value, found := strings.Cut(text, "=")
		if !found {
			return nil, fmt.Errorf("%.80q is not NAME=VALUE", text)
		}
		return map[string]string{name: value}, nil
	}
	all := make(map[string]string, len(object))
	for name, value := range object {
		var err error
		if all[name], err = TextOf(value); err != nil {
			return nil, fmt.Errorf("%.80s: %w", name, err)
		}
	}
	return all, nil
}

func wholeNumber(text string) (int, error) {
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%.80q is not a whole number from 0", text)
	}
	return int(n), nil
}

// TextOf returns what a JSON string holds, and a number, true or false as it is written.
func TextOf(value json.RawMessage) (text string, err error) {
	switch value = bytes.TrimSpace(value); {
	case len(value) == 0 || value[0] == '{' || value[0] == '[' || value[0] == 'n':
		return "", fmt.Errorf("%.80s is neither text nor a number", value)
	case value[0] != '"':
		return string(value), nil
	}
	for _, escape := range wire.LoneSurrogates(string(value)) {
		return "", fmt.Errorf("%s is half of a character", escape)
	}
	err = json.Unmarshal(value, &text)
	return text, err
}

// OptionKeys lists the options as files and JSON name them.
func OptionKeys() []string { return slices.Sorted(maps.Keys(options)) }

// OptionFlag is an option's name in flags and headers. One that gives a single pair at a time is in the singular.
func OptionFlag(key string) string {
	if key == "tags" || key == "resources" {
		return strings.TrimSuffix(key, "s")
	}
	return strings.ReplaceAll(key, "_", "-")
}

// IsOption reports whether a key is among the OptionKeys.
func IsOption(key string) bool { return options[key].read != nil }

// TakesPairs reports whether an option is a mapping.
func TakesPairs(key string) bool { return options[key].mapping }

// SetOption reads an option from text. A time with no zone is in zone. Its error does not name the key.
func SetOption(o *Options, key, text string, zone *time.Location) error {
	if !IsOption(key) {
		return fmt.Errorf("there is no such option%s", spelling.Suggest(key, maps.Keys(options)))
	}
	return options[key].read(o, text, zone)
}

// SetOptionJSON is SetOption for a value in JSON, where null is the same as none.
func SetOptionJSON(o *Options, key string, value json.RawMessage, zone *time.Location) error {
	switch value = bytes.TrimSpace(value); {
	case string(value) == "null":
		return nil
	case options[key].mapping && bytes.HasPrefix(value, []byte("{")):
		return SetOption(o, key, string(value), zone)
	}
	text, err := TextOf(value)
	if err != nil && options[key].mapping {
		return fmt.Errorf(`%.80s is not an object such as {"name": "value"}`, value)
	} else if err != nil {
		return err
	}
	return SetOption(o, key, text, zone)
}
