package wire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Readable writes a message as JSON for people and scripts. Unlike the wire's
// JSON, it has enums as plain words, numbers as numbers, instants as times, and
// payloads as JSON in place. It is not read back.
func Readable(m proto.Message) json.RawMessage {
	return appendMessage(nil, m.ProtoReflect())
}

// Marshal is json.Marshal that leaves <, > and & as they are.
func Marshal[T any](value T) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(out.Bytes(), []byte("\n")), err
}

// Quote writes text as a JSON string.
func Quote(text string) string {
	quoted, _ := Marshal(text) // A string always encodes.
	return string(quoted)
}

func appendMessage(out []byte, m protoreflect.Message) []byte {
	switch known := m.Interface().(type) {
	case *timestamppb.Timestamp:
		return appendTime(out, known.AsTime())
	case *durationpb.Duration:
		return append(out, Quote(spelling.FormatDuration(known.AsDuration()))...)
	}
	out = append(out, '{')
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); m.Has(field) || alwaysShown(field) {
			out = appendField(appendKey(out, string(field.Name())), field, m.Get(field))
		}
	}
	return append(out, '}')
}

// alwaysShown keeps zero counts, which scripts compare, out of what is omitted.
func alwaysShown(field protoreflect.FieldDescriptor) bool {
	if field.HasOptionalKeyword() {
		return false
	}
	switch field.ContainingMessage().Name() {
	case "Status", "CauseList":
		return true
	case "Plan":
		return field.Name() == "differences"
	case "Tally":
		return field.Name() == "skipped"
	case "JobCounts", "QueueInfo", "TypeInfo", "WorkerInfo", "TenantInfo", "Run", "BatchInfo":
		return field.Kind() == protoreflect.Uint32Kind || field.Kind() == protoreflect.BoolKind || field.Name() == "revision"
	case "Metrics", "TypeMetrics", "Histogram", "Overview", "Sample":
		return field.Kind() != protoreflect.MessageKind || field.IsList()
	}
	return false
}

func appendField(out []byte, field protoreflect.FieldDescriptor, value protoreflect.Value) []byte {
	switch {
	case field.IsList():
		out = append(out, '[')
		for i := range value.List().Len() {
			if i > 0 {
				out = append(out, ',')
			}
			out = appendValue(out, field, value.List().Get(i))
		}
		return append(out, ']')
	case field.IsMap():
		entries := map[string]protoreflect.Value{}
		value.Map().Range(func(key protoreflect.MapKey, entry protoreflect.Value) bool {
			entries[key.String()] = entry
			return true
		})
		out = append(out, '{')
		for _, key := range slices.Sorted(maps.Keys(entries)) {
			out = appendValue(appendKey(out, key), field.MapValue(), entries[key])
		}
		return append(out, '}')
	}
	return appendValue(out, field, value)
}

func appendValue(out []byte, field protoreflect.FieldDescriptor, value protoreflect.Value) []byte {
	switch field.Kind() {
	case protoreflect.MessageKind:
		return appendMessage(out, value.Message())
	case protoreflect.EnumKind:
		if named := field.Enum().Values().ByNumber(value.Enum()); named != nil {
			return append(out, Quote(Word(field.Enum(), named))...)
		}
	case protoreflect.StringKind:
		if compact := bytes.NewBuffer(out); HoldsJSON(field) && json.Compact(compact, []byte(value.String())) == nil {
			return compact.Bytes()
		}
		return append(out, Quote(value.String())...)
	case protoreflect.BytesKind:
		if job := (&pb.Job{}); field.Name() == "jobs" && proto.Unmarshal(value.Bytes(), job) == nil {
			return appendMessage(out, job.ProtoReflect())
		}
		if field.Name() == "hash" || field.Name() == "previous" {
			return fmt.Appendf(out, `"%x"`, value.Bytes())
		}
		return append(out, Quote(string(value.Bytes()))...)
	case protoreflect.Sfixed64Kind:
		return appendTime(out, time.Unix(0, value.Int()))
	case protoreflect.DoubleKind:
		if math.IsNaN(value.Float()) || math.IsInf(value.Float(), 0) {
			return append(out, "null"...)
		}
		return strconv.AppendFloat(out, value.Float(), 'f', -1, 64)
	}
	return append(out, value.String()...)
}

// Word is how Readable writes an enum's value.
func Word(enum protoreflect.EnumDescriptor, value protoreflect.EnumValueDescriptor) string {
	prefix := strings.TrimSuffix(string(enum.Values().Get(0).Name()), "UNSPECIFIED")
	return strings.ToLower(strings.TrimPrefix(string(value.Name()), prefix))
}

// HoldsJSON reports whether Readable writes a string field as the JSON that it holds.
func HoldsJSON(field protoreflect.FieldDescriptor) bool {
	switch field.Name() {
	case "payload", "result", "config", "default_value":
		return true
	case "value":
		return !field.ContainingMessage().IsMapEntry()
	}
	return false
}

func appendKey(out []byte, key string) []byte {
	if out[len(out)-1] != '{' {
		out = append(out, ',')
	}
	return append(append(out, Quote(key)...), ':')
}

func appendTime(out []byte, t time.Time) []byte {
	return append(t.UTC().AppendFormat(append(out, '"'), time.RFC3339Nano), '"')
}
