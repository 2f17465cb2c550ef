package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// A config value can be saved before any worker has described its type. It is then unchecked until a descriptor
// has its field. One that the descriptors lack holds the type back, since a misspelled name would else pass unseen.

func setUnchecked(values map[string]string, name string, change *pb.Change) error {
	if settings.IsReset(change) {
		delete(values, name)
		return nil
	}
	values[name] = change.Value
	return cmp.Or(subjects.CheckName("config value", name), limits.CheckJSON("value", change.Value, limits.Config))
}

// findField goes by the first descriptor that has the field, so that a worker with an older one can be given what it needs.
func findField(descriptors []*pb.Descriptor, name string) (*pb.Field, error) {
	field, err := form.Find(descriptors[0], name)
	for _, other := range descriptors[1:] {
		if found, missing := form.Find(other, name); err != nil && missing == nil {
			field, err = found, nil
		}
	}
	return field, err
}

// checkValues follows a new descriptor. Whether a value fits its field is asked each time that a config is made.
func (c *Core) checkValues(t *jobType) {
	left := maps.Clone(t.record.Unchecked)
	maps.DeleteFunc(left, func(name string, _ bool) bool {
		_, err := findField(t.descriptors(), name)
		return err == nil
	})
	if len(left) < len(t.record.Unchecked) {
		c.editRecord(t).Unchecked = left
	}
}

// resolveUnchecked follows resolveEditions, and lists the values that it has not.
func (t *jobType) resolveUnchecked() (listed []*pb.Setting) {
	for _, name := range slices.Sorted(maps.Keys(t.record.Unchecked)) {
		_, err := findField(t.descriptors(), name)
		if err == nil {
			continue
		}
		setting := &pb.Setting{Key: configPrefix + name, Value: t.record.Values[name], Source: pb.Source_SOURCE_SAVED}
		if listed = append(listed, setting); t.hides(name) {
			setting.Value = form.HiddenValue
		}
		for _, e := range append([]*edition{&t.leading}, t.editions...) {
			if t.described() && e.problem == "" {
				e.problem = fmt.Sprintf("%s was saved before a worker had described the type, and %v (%[1]s:=null removes it)", setting.Key, err)
			}
		}
	}
	return listed
}

// hides reports whether a saved value must not be shown.
func (t *jobType) hides(name string) bool {
	return t.record.Unchecked[name] || slices.Contains(t.record.Sensitive, name) || slices.Contains(form.SensitiveFields(t.descriptors()...), name)
}
