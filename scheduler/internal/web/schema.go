package web

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/muster/muster/internal/wire"
)

type schema struct {
	Ref         string             `json:"$ref,omitempty"`
	Type        string             `json:"type,omitempty"`
	Scheme      string             `json:"scheme,omitempty"`
	Format      string             `json:"format,omitempty"`
	Description string             `json:"description,omitempty"`
	Nullable    bool               `json:"nullable,omitempty"`
	Enum        []string           `json:"enum,omitempty"`
	OneOf       []*schema          `json:"oneOf,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Values      *schema            `json:"additionalProperties,omitempty"`
}

func anyJSON() *schema { return &schema{Nullable: true} }

func instantSchema() *schema { return &schema{Type: "string", Format: "date-time"} }

// schemas describes Go types as encoding/json writes them, and messages as wire.Readable does.
type schemas struct{ named map[string]*schema }

func (s *schemas) refer(name string, describe func() *schema) *schema {
	if s.named[name] == nil {
		s.named[name] = describe()
	}
	return &schema{Ref: "#/components/schemas/" + name}
}

func (s *schemas) of(t reflect.Type) *schema {
	if message, ok := reflect.Zero(t).Interface().(proto.Message); ok {
		return s.ofMessage(message.ProtoReflect().Descriptor())
	}
	if t.Kind() == reflect.Pointer {
		return s.of(t.Elem())
	}
	if t.Kind() != reflect.Struct || t == reflect.TypeFor[time.Time]() || strings.Contains(t.Name(), "[") {
		return s.inline(t)
	}
	return s.refer(strings.ToUpper(t.Name()[:1])+t.Name()[1:], func() *schema { return s.inline(t) })
}

func (s *schemas) inline(t reflect.Type) *schema {
	switch t {
	case reflect.TypeFor[json.RawMessage]():
		return anyJSON()
	case reflect.TypeFor[time.Time]():
		return instantSchema()
	case reflect.TypeFor[duration]():
		return &schema{Type: "string"}
	case reflect.TypeFor[size](), reflect.TypeFor[count]():
		return &schema{OneOf: []*schema{{Type: "integer"}, {Type: "string"}}}
	}
	switch t.Kind() {
	case reflect.Pointer:
		return s.inline(t.Elem())
	case reflect.String:
		return &schema{Type: "string"}
	case reflect.Bool:
		return &schema{Type: "boolean"}
	case reflect.Float64:
		return &schema{Type: "number"}
	case reflect.Slice:
		return &schema{Type: "array", Items: s.of(t.Elem())}
	case reflect.Map:
		return &schema{Type: "object", Values: s.of(t.Elem())}
	case reflect.Struct:
		return s.ofStruct(t)
	}
	return &schema{Type: "integer"}
}

func isRequired(field reflect.StructField) bool { return field.Tag.Get("required") == "true" }

func (s *schemas) ofStruct(t reflect.Type) *schema {
	object := &schema{Type: "object", Properties: map[string]*schema{}}
	for name, field := range fieldsOf(t) {
		if object.Properties[name] = s.of(field.Type); object.Properties[name].Ref == "" {
			object.Properties[name].Description = field.Tag.Get("doc")
		}
		if isRequired(field) {
			object.Required = append(object.Required, name)
		}
	}
	slices.Sort(object.Required)
	return object
}

func (s *schemas) ofMessage(message protoreflect.MessageDescriptor) *schema {
	if message.FullName() == "google.protobuf.Timestamp" {
		return instantSchema()
	}
	name := string(message.Name())
	if name == "Progress" {
		// A job has one by that name, with fewer fields.
		name = "ProgressReport"
	}
	return s.refer(name, func() *schema {
		object := &schema{Type: "object", Properties: map[string]*schema{}}
		for i := range message.Fields().Len() {
			field := message.Fields().Get(i)
			object.Properties[string(field.Name())] = s.ofField(field)
		}
		return object
	})
}

func (s *schemas) ofField(field protoreflect.FieldDescriptor) *schema {
	switch {
	case field.IsMap():
		return &schema{Type: "object", Values: s.ofValue(field.MapValue())}
	case field.IsList():
		return &schema{Type: "array", Items: s.ofValue(field)}
	}
	return s.ofValue(field)
}

func (s *schemas) ofValue(field protoreflect.FieldDescriptor) *schema {
	switch field.Kind() {
	case protoreflect.MessageKind:
		return s.ofMessage(field.Message())
	case protoreflect.EnumKind:
		words := &schema{Type: "string"}
		for i := 1; i < field.Enum().Values().Len(); i++ {
			words.Enum = append(words.Enum, wire.Word(field.Enum(), field.Enum().Values().Get(i)))
		}
		return words
	case protoreflect.StringKind:
		if wire.HoldsJSON(field) {
			return anyJSON()
		}
		return &schema{Type: "string"}
	case protoreflect.BytesKind:
		return &schema{Type: "string"}
	case protoreflect.BoolKind:
		return &schema{Type: "boolean"}
	case protoreflect.DoubleKind:
		return &schema{Type: "number"}
	}
	return &schema{Type: "integer"}
}
