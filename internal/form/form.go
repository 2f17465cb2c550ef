// Package form checks descriptors, and checks config values against their fields.
package form

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// HiddenValue stands in for a sensitive value.
const HiddenValue = `"(hidden)"`

// allFields lists the fields of both of a descriptor's forms.
func allFields(d *pb.Descriptor) []*pb.Field {
	var fields []*pb.Field
	for _, section := range slices.Concat(d.GetAdminForm().GetSections(), d.GetWorkerForm().GetSections()) {
		fields = append(fields, section.GetFields()...)
	}
	return fields
}

// Find returns the field with a name.
func Find(d *pb.Descriptor, name string) (*pb.Field, error) {
	var names []string
	for _, field := range allFields(d) {
		if field.Name == name {
			return field, nil
		}
		names = append(names, field.Name)
	}
	return nil, fmt.Errorf("%s has no config value %.80q%s", d.GetType(), name, spelling.Suggest(name, slices.Values(names)))
}

// CheckDescriptor returns the first thing that is wrong with d.
func CheckDescriptor(d *pb.Descriptor) error {
	if size := proto.Size(d); size > limits.Descriptor {
		return fmt.Errorf("the descriptor is %d bytes, over the limit of %d KiB", size, limits.Descriptor>>10)
	}
	for _, key := range slices.Sorted(maps.Keys(d.Policy)) {
		if err := settings.Policies.Check(key, d.Policy[key]); err != nil {
			return err
		}
	}
	for _, name := range d.Spawns {
		if err := subjects.CheckName("job type", name); err != nil {
			return fmt.Errorf("spawns: %w", err)
		}
	}
	named := byName(allFields(d))
	for _, field := range allFields(d) {
		if named[field.Name] != field {
			return fmt.Errorf("there are two config fields named %q", field.Name)
		}
		if err := cmp.Or(CheckField(field), CheckCondition(field, named)); err != nil {
			return err
		}
	}
	return nil
}

// CheckField returns an error if a field's rules make no sense, or its default breaks them.
func CheckField(field *pb.Field) error {
	if err := subjects.CheckName("config field", field.Name); err != nil {
		return err
	}
	err := checkRules(field)
	if err == nil && field.DefaultValue != "" {
		if _, err = Normalize(field, field.DefaultValue); err != nil {
			err = fmt.Errorf("its default does not fit: %w", err)
		}
	}
	if err != nil {
		return fmt.Errorf("config field %s: %w", field.Name, err)
	}
	return nil
}

func checkRules(field *pb.Field) error {
	is := func(types ...pb.FieldType) bool { return slices.Contains(types, field.Type) }
	textual := is(pb.FieldType_FIELD_TYPE_STRING, pb.FieldType_FIELD_TYPE_ENUM, pb.FieldType_FIELD_TYPE_LIST)
	switch {
	case readers[field.Type] == nil:
		return errors.New("it needs a type: bool, integer, number, string, bytes, duration, enum, list or object")
	case is(pb.FieldType_FIELD_TYPE_ENUM) && len(field.Options) == 0:
		return errors.New("an enum needs options")
	case !textual && (len(field.Options) > 0 || field.Pattern != ""):
		return errors.New("options and pattern are for a string, an enum or a list")
	case field.Min+field.Max != "" && is(pb.FieldType_FIELD_TYPE_BOOL, pb.FieldType_FIELD_TYPE_ENUM, pb.FieldType_FIELD_TYPE_OBJECT):
		return fmt.Errorf("min and max do not apply to the type %s", field.Type.Word())
	}
	if _, err := regexp.Compile(field.Pattern); err != nil {
		return fmt.Errorf("pattern: %w", err)
	}
	least, most, err := bounds(field)
	if err == nil && least != nil && most != nil && least.Cmp(most) > 0 {
		return fmt.Errorf("min %s is above max %s", field.Min, field.Max)
	}
	return err
}

// Resolve returns the config that workers get, as a JSON object, and lists its
// values with sensitive ones hidden. The error names a value that is missing, or
// that was saved under an earlier descriptor and does not fit this one.
func Resolve(d *pb.Descriptor, saved map[string]string) (config string, listed []*pb.Setting, err error) {
	values, named := map[string]json.RawMessage{}, byName(allFields(d))
	for _, field := range allFields(d) {
		setting := &pb.Setting{Key: "config." + field.Name, Value: field.DefaultValue, Source: pb.Source_SOURCE_DESCRIPTOR}
		listed = append(listed, setting)
		if value, found := saved[field.Name]; found {
			setting.Value, setting.Source = value, pb.Source_SOURCE_SAVED
		}
		if setting.Value == "" {
			if field.Required && err == nil && shown(field, named, saved) {
				err = fmt.Errorf("%s is required and has no value", setting.Key)
			}
			continue
		}
		if normal, misfit := Normalize(field, setting.Value); misfit == nil {
			values[field.Name], setting.Value = json.RawMessage(normal), normal
		} else if err == nil {
			err = fmt.Errorf("the saved %s does not fit the type's form: %w", setting.Key, misfit)
		}
		if field.Sensitive {
			setting.Value = HiddenValue
		}
	}
	encoded, encodeErr := wire.Marshal(values)
	if err == nil && len(encoded) > limits.Config {
		err = fmt.Errorf("the config is %d bytes, over the limit of %d KiB", len(encoded), limits.Config>>10)
	}
	return string(encoded), listed, errors.Join(err, encodeErr)
}

// Missing names a field that Resolve always gives a value, and that a config lacks. It is "" if there is none.
func Missing(d *pb.Descriptor, config map[string]json.RawMessage) string {
	for _, form := range [...]*pb.Form{d.AdminForm, d.WorkerForm} {
		for _, section := range form.GetSections() {
			for _, field := range section.Fields {
				if config[field.Name] == nil && (field.DefaultValue != "" || field.Required && field.ShowWhen == nil) {
					return field.Name
				}
			}
		}
	}
	return ""
}
