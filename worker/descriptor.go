package worker

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A Descriptor says what operators can set for a job type, and its defaults.
type Descriptor struct {
	// Version decides whose policy defaults and forms count while the connected workers differ:
	// the higher wins, and at equal ones the one that came last, by a start or a reload. Each worker
	// gets the config of its own descriptor, and saved values are kept either way.
	Version     uint32
	Description string
	// Policy has defaults for the type's policy, spelled as for `muster type
	// set`: {"retry_limit": "3", "execution_timeout": "10m"}.
	Policy map[string]string
	// Spawns names the types of the children that its jobs may make, with [JobInfo.Spawn].
	Spawns []string
	// AdminForm is for what to find, and WorkerForm for how to do it. Handlers and
	// detectors get the values of both, so no two fields may share a name.
	AdminForm, WorkerForm []Section
}

// A Section is a group of fields under a title.
type Section struct {
	Title, Help string
	Fields      []Field
}

// A FieldType says what a field holds.
type FieldType int

// The types of field.
const (
	Bool FieldType = iota + 1
	Integer
	Number
	String
	// Bytes is a size, such as "10MiB". Read it with [Values.Int].
	Bytes
	Duration
	Enum
	List
	Object
)

// A Field is one config value. The admin holds every save to its rules.
type Field struct {
	Name        string
	Type        FieldType
	Label, Help string
	// Default is a value of the field's type, or a string that spells one.
	Default any
	// Required holds the type back until the field has a value.
	Required bool
	// Sensitive keeps the value out of everything that people read.
	Sensitive bool
	// Multiline gives a string room for several lines in the form.
	Multiline bool
	// Min and Max are spelled as values are. For a string or a list they bound its length.
	Min, Max string
	// Options are what a string, an enum or each item of a list may be.
	Options []string
	// Pattern is an RE2 expression that the whole of each must match.
	Pattern string
	// ShowWhen, if set, hides the field from the form unless it holds. A hidden
	// field is not required, and keeps any value that it has.
	ShowWhen *Condition
}

// A Condition holds while a field that is shown has one of some values.
type Condition struct {
	// Field is a bool, a string or an enum that is not sensitive.
	Field string
	// Values are plain text, such as "true" or "fast".
	Values []string
}

func (c *Condition) message() *pb.Condition {
	if c == nil {
		return nil
	}
	return &pb.Condition{Field: c.Field, Values: c.Values}
}

// Describe gives a type its forms and defaults. A type does not need any.
func (w *Worker) Describe(typeName string, descriptor Descriptor) {
	kind := w.typeNamed(typeName)
	message, err := descriptor.message(typeName)
	if kind.descriptor, message.Service = message, kind.service(); err != nil {
		w.mistakes = append(w.mistakes, fmt.Errorf("the descriptor of %s: %w", typeName, err))
	}
}

// Resolve returns the values that a handler would get if an operator had saved
// these, or the error that the admin would give. It is for tests.
func (d Descriptor) Resolve(saved map[string]any) (Values, error) {
	message, err := d.message("the type")
	if err != nil {
		return nil, err
	}
	encoded := map[string]string{}
	for name, value := range saved {
		if _, err := form.Find(message, name); err != nil {
			return nil, err
		}
		if encoded[name], err = encodeValue(value); err != nil {
			return nil, err
		}
	}
	config, _, err := form.Resolve(message, encoded)
	return parseValues(config), err
}

func (d Descriptor) message(typeName string) (*pb.Descriptor, error) {
	adminForm, adminErr := formOf(d.AdminForm)
	workerForm, workerErr := formOf(d.WorkerForm)
	message := &pb.Descriptor{Type: typeName, Version: d.Version, Description: d.Description, Policy: d.Policy, Spawns: d.Spawns, AdminForm: adminForm, WorkerForm: workerForm}
	_, encodeErr := proto.Marshal(message)
	return message, errors.Join(adminErr, workerErr, encodeErr, form.CheckDescriptor(message))
}

func formOf(sections []Section) (message *pb.Form, err error) {
	for _, section := range sections {
		converted := &pb.Section{Title: section.Title, Help: section.Help}
		for _, f := range section.Fields {
			defaultValue, fieldErr := encodeValue(f.Default)
			err = errors.Join(err, fieldErr)
			converted.Fields = append(converted.Fields, &pb.Field{
				Name: f.Name, Type: pb.FieldType(f.Type), Label: f.Label, Help: f.Help, DefaultValue: defaultValue,
				Required: f.Required, Sensitive: f.Sensitive, Multiline: f.Multiline, Min: f.Min, Max: f.Max, Options: f.Options, Pattern: f.Pattern,
				ShowWhen: f.ShowWhen.message(),
			})
		}
		message = &pb.Form{Sections: append(message.GetSections(), converted)}
	}
	return message, err
}

func encodeValue(value any) (string, error) {
	switch known := value.(type) {
	case nil:
		return "", nil
	case time.Duration:
		value = known.String()
	}
	encoded, err := wire.Marshal(value)
	return string(encoded), err
}
