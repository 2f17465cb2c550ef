package web

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"net/url"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
)

// readInput refuses what it does not know, so that a misspelled filter cannot select everything.
func readInput[Input any](r *http.Request) (input Input, err error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return input, api.Errorf(api.ErrInvalid, "the query is malformed: %v", err)
	}
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		err = readQuery(query, reflect.ValueOf(&input).Elem())
	} else if r.Method == http.MethodDelete {
		// Some clients would put the options in a body, and one that was passed over could be dry_run.
		err = cmp.Or(readQuery(query, reflect.ValueOf(&input).Elem()), readBody(r.Body, &input))
	} else if err = readQuery(query, reflect.ValueOf(none{})); err == nil {
		err = readBody(r.Body, &input)
	}
	return input, err
}

// fieldsOf lists a struct's fields by their names in JSON.
func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			fields[name] = field
		}
	}
	return fields
}

func readQuery(query url.Values, into reflect.Value) error {
	fields := fieldsOf(into.Type())
	for _, name := range slices.Sorted(maps.Keys(query)) {
		field, found := fields[name]
		if !found {
			return api.Errorf(api.ErrInvalid, "this takes no parameter %.80q%s", name, spelling.Suggest(name, maps.Keys(fields)))
		}
		if err := setParameter(into.FieldByIndex(field.Index), query[name]); err != nil {
			return badField(name, err)
		}
	}
	return nil
}

func setParameter(field reflect.Value, texts []string) (err error) {
	text := strings.Join(texts, ",")
	if len(texts) > 1 && field.Kind() != reflect.Slice {
		return errors.New("it is given twice")
	}
	if text == "" {
		return nil
	}
	switch into := field.Addr().Interface().(type) {
	case encoding.TextUnmarshaler:
		err = into.UnmarshalText([]byte(text))
	case *string:
		*into = text
	case *phrases:
		*into = texts
	case *[]string:
		*into = strings.Split(text, ",")
	case *bool:
		*into, err = settings.Bool(text)
	case *uint64:
		if *into, err = strconv.ParseUint(text, 10, 64); err != nil {
			err = fmt.Errorf("%.80q is not a whole number from 0", text)
		}
	}
	return err
}

func readBody[Input any](body io.Reader, into *Input) error {
	data, err := io.ReadAll(body)
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\uFEFF"))); {
	case tooLarge:
		return refusal{http.StatusRequestEntityTooLarge, "too_large", fmt.Sprintf("the body is over the limit of %d MiB", bodyLimit>>20)}
	case errors.Is(err, os.ErrDeadlineExceeded):
		return refusal{http.StatusRequestTimeout, "timeout", "the body did not arrive in time"}
	case err != nil:
		return api.Errorf(api.ErrInvalid, "the body is cut: %v", err)
	case len(data) == 0:
		return nil
	case !utf8.Valid(data):
		return api.Errorf(api.ErrInvalid, "the body is not UTF-8")
	case !json.Valid(data):
		return api.Errorf(api.ErrInvalid, "the body is not JSON: %v", json.Unmarshal(data, new(json.RawMessage)))
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(into)
	if misfit, found := errors.AsType[*json.UnmarshalTypeError](err); found {
		// The path before the field has the names of embedded structs, which callers never see.
		name := misfit.Field[strings.LastIndexByte(misfit.Field, '.')+1:]
		return badField(cmp.Or(name, "the body"), fmt.Errorf("%s does not fit, as it takes %s", misfit.Value, wordFor(misfit.Type)))
	}
	if err != nil {
		return api.Errorf(api.ErrInvalid, "%s", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}

func wordFor(t reflect.Type) string {
	return "a JSON " + (&schemas{named: map[string]*schema{}}).inline(t).Type
}

// phrases are a parameter that is repeated for more, since its values may have commas.
type phrases []string

// A duration is spelled as on the command line.
type duration time.Duration

func (d *duration) UnmarshalText(text []byte) error {
	parsed, err := spelling.Duration(string(text))
	*d = duration(parsed)
	return err
}

// A size is a number of bytes, or a string that spells one as on the command line. It is kept
// as JSON, since the decoder would not say which field an error of its own came from.
type size string

func (s *size) UnmarshalJSON(data []byte) error {
	*s = size(data)
	return nil
}

func (s size) given() bool { return s != "" && s != "null" }

func (s size) bytes() (uint64, error) {
	if s[0] == '"' {
		return spelling.Memory(settings.Text(string(s)))
	}
	n, err := strconv.ParseFloat(string(s), 64)
	if err != nil || n < 0 || n != math.Trunc(n) || n > math.MaxInt64 {
		return 0, fmt.Errorf(`%.80s is neither a whole number of bytes nor a string such as "16GiB"`, s)
	}
	return uint64(n), spelling.CheckMemory(uint64(n))
}
