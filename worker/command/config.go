package command

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/internal/yamlfile"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
)

// fieldTypes is in the order of their numbers, from 1.
var fieldTypes = []string{"bool", "integer", "number", "string", "bytes", "duration", "enum", "list", "object"}

func (r *typeReader) readField(entry yamlfile.Pair) error {
	if entry.Value.IsScalar() && !entry.Value.IsNull() {
		return entry.Value.Errorf("a config field is written like %s: {type: string, default: …}", entry.Name)
	}
	field, section := &pb.Field{Name: entry.Name}, ""
	err := entry.Value.Read(yamlfile.Fields{
		"type":      yamlfile.Into(&field.Type, readFieldType),
		"label":     yamlfile.Into(&field.Label, yamlfile.Node.Text),
		"help":      yamlfile.Into(&field.Help, yamlfile.Node.Text),
		"section":   yamlfile.Into(&section, yamlfile.Node.Text),
		"default":   yamlfile.Into(&field.DefaultValue, readDefault),
		"required":  yamlfile.Into(&field.Required, yamlfile.Node.Bool),
		"sensitive": yamlfile.Into(&field.Sensitive, yamlfile.Node.Bool),
		"multiline": yamlfile.Into(&field.Multiline, yamlfile.Node.Bool),
		"min":       yamlfile.Into(&field.Min, yamlfile.Node.Text),
		"max":       yamlfile.Into(&field.Max, yamlfile.Node.Text),
		"options":   yamlfile.Into(&field.Options, yamlfile.Node.Texts),
		"pattern":   yamlfile.Into(&field.Pattern, yamlfile.Node.Text),
		"show_when": func(n yamlfile.Node) error { return r.readCondition(field, n) },
	})
	field.Type = cmp.Or(field.Type, pb.FieldType_FIELD_TYPE_STRING)
	if err = cmp.Or(err, entry.Key.Wrap(form.CheckField(field))); err == nil {
		r.addField(section, field)
	}
	return err
}

func (r *typeReader) addField(section string, f *pb.Field) {
	field := worker.Field{
		Name: f.Name, Type: worker.FieldType(f.Type), Label: f.Label, Help: f.Help, Required: f.Required, Sensitive: f.Sensitive, Multiline: f.Multiline,
		Min: f.Min, Max: f.Max, Options: f.Options, Pattern: f.Pattern,
	}
	if f.DefaultValue != "" {
		field.Default = json.RawMessage(f.DefaultValue)
	}
	if f.ShowWhen != nil {
		field.ShowWhen = &worker.Condition{Field: f.ShowWhen.Field, Values: f.ShowWhen.Values}
	}
	sections := &r.descriptor.AdminForm
	at := slices.IndexFunc(*sections, func(s worker.Section) bool { return s.Title == section })
	if at < 0 {
		at, *sections = len(*sections), append(*sections, worker.Section{Title: section})
	}
	(*sections)[at].Fields, r.fields[f.Name] = append((*sections)[at].Fields, field), f
}

func readFieldType(n yamlfile.Node) (pb.FieldType, error) {
	text, err := n.Text()
	at := slices.Index(fieldTypes, text)
	if err == nil && at < 0 {
		nearest, _ := spelling.Nearest(text, slices.Values(fieldTypes))
		err = n.Errorf("unknown type %.80q; the nearest of %s is %q", text, strings.Join(fieldTypes, ", "), nearest)
	}
	return pb.FieldType(at + 1), err
}

// readDefault leaves it to the field's type to read a scalar's spelling.
func readDefault(n yamlfile.Node) (string, error) {
	if n.IsNull() {
		return "", nil
	}
	if text, err := n.Text(); err == nil {
		return wire.Quote(text), nil
	}
	value, err := n.JSON()
	return string(value), err
}

// A conditionUse is checked once every field has been read.
type conditionUse struct {
	field *pb.Field
	at    yamlfile.Node
}

func (r *typeReader) readCondition(field *pb.Field, n yamlfile.Node) error {
	pairs, err := n.Pairs()
	if err != nil || len(pairs) != 1 {
		return n.Errorf("\"show_when\" names one field and its values, like {mode: fast} or {mode: [fast, safe]}")
	}
	field.ShowWhen, r.conditions = &pb.Condition{Field: pairs[0].Name}, append(r.conditions, conditionUse{field, n})
	if !pairs[0].Value.IsScalar() {
		field.ShowWhen.Values, err = pairs[0].Value.Texts()
		return err
	}
	value, err := pairs[0].Value.Text()
	field.ShowWhen.Values = []string{value}
	return err
}

func (r *typeReader) checkConditions() error {
	for _, use := range r.conditions {
		if err := form.CheckCondition(use.field, r.fields); err != nil {
			return use.at.Wrap(err)
		}
	}
	return nil
}
