package form

import (
	"errors"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

const longestChain = 16

// CheckCondition returns an error unless a field's show_when can be judged among these fields, by name.
func CheckCondition(field *pb.Field, fields map[string]*pb.Field) error {
	if err := checkCondition(field, fields); err != nil {
		return fmt.Errorf("config field %s: show_when: %w", field.Name, err)
	}
	return nil
}

func checkCondition(field *pb.Field, fields map[string]*pb.Field) error {
	if field.ShowWhen == nil {
		return nil
	}
	decider := fields[field.ShowWhen.Field]
	deciding := []pb.FieldType{pb.FieldType_FIELD_TYPE_BOOL, pb.FieldType_FIELD_TYPE_STRING, pb.FieldType_FIELD_TYPE_ENUM}
	switch {
	case decider == nil:
		return fmt.Errorf("there is no field %.80q", field.ShowWhen.Field)
	case decider.Sensitive || !slices.Contains(deciding, decider.Type):
		return fmt.Errorf("%s must be a bool, a string or an enum, and not sensitive", decider.Name)
	case len(field.ShowWhen.Values) == 0:
		return errors.New("it needs a value")
	}
	for _, value := range field.ShowWhen.Values {
		if normal, err := Normalize(decider, wire.Quote(value)); err != nil {
			return err
		} else if settings.Text(normal) != value {
			return fmt.Errorf("write %.80q as %s", value, normal)
		}
	}
	for depth := 0; decider != nil; decider, depth = fields[decider.ShowWhen.GetField()], depth+1 {
		if depth == longestChain {
			return fmt.Errorf("the conditions form a circle, or a chain of over %d", longestChain)
		}
	}
	return nil
}

func byName(fields []*pb.Field) map[string]*pb.Field {
	named := make(map[string]*pb.Field, len(fields))
	for _, field := range fields {
		named[field.Name] = field
	}
	return named
}

// shown takes fields that have passed their checks.
func shown(field *pb.Field, fields map[string]*pb.Field, saved map[string]string) bool {
	if field.ShowWhen == nil {
		return true
	}
	decider := fields[field.ShowWhen.Field]
	value, found := saved[decider.Name]
	if !found {
		value = decider.DefaultValue
	}
	if value, _ = Normalize(decider, value); value == "" && decider.Type == pb.FieldType_FIELD_TYPE_BOOL {
		value = "false"
	}
	return slices.Contains(field.ShowWhen.Values, settings.Text(value)) && shown(decider, fields, saved)
}
