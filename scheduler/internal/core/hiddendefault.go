package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// Whoever changes a default in a job file expects an effect, and a saved value prevents that. So the record
// keeps the former default of each such setting, until the setting is saved again or the default is changed back.

// longestShownValue keeps a warning to about a line.
const longestShownValue = 80

// formerDefaults is what a record should have once next leads in place of its descriptor.
func formerDefaults(record *pb.TypeRecord, next *pb.Descriptor) map[string]string {
	if record.TypeDescriptor == nil {
		return nil
	}
	former := map[string]string{}
	for _, key := range keysOf(record.Policy, configPrefix, record.Values) {
		was, known := record.FormerDefaults[key]
		if !known {
			_, was, known = savedAndDefault(record, record.TypeDescriptor, key)
		}
		if _, now, has := savedAndDefault(record, next, key); known && (!has || now != was) {
			former[key] = was
		}
	}
	return former
}

// savedAndDefault spells both in one way, so that 60s equals 1m. has is false if the descriptor lacks the field.
func savedAndDefault(record *pb.TypeRecord, descriptor *pb.Descriptor, key string) (saved, fallback string, has bool) {
	if name, isConfig := strings.CutPrefix(key, configPrefix); isConfig {
		field, err := form.Find(descriptor, name)
		if err != nil {
			return "", "", false
		}
		return normalValue(field, record.Values[name]), normalValue(field, field.DefaultValue), true
	}
	// A default may follow from the other settings.
	others := maps.Clone(record.Policy)
	delete(others, key)
	return policyValue(record.Policy, descriptor, key), policyValue(others, descriptor, key), true
}

func normalValue(field *pb.Field, value string) string {
	if normal, err := form.Normalize(field, value); value != "" && err == nil {
		return normal
	}
	return value
}

func policyValue(saved map[string]string, descriptor *pb.Descriptor, key string) string {
	_, listed := settings.Policies.Resolve(saved, settings.Described(descriptor))
	if at := slices.IndexFunc(listed, func(s *pb.Setting) bool { return s.Key == key }); at >= 0 {
		return listed[at].Value
	}
	return ""
}

// withoutChanged forgets the settings that an operator has saved again or reset.
func withoutChanged(former map[string]string, changes []*pb.Change) map[string]string {
	former = maps.Clone(former)
	for _, change := range changes {
		delete(former, change.Key)
	}
	return former
}

func (t *jobType) describeHiddenDefaults(queue string) (warnings []string) {
	for _, key := range slices.Sorted(maps.Keys(t.record.FormerDefaults)) {
		saved, now, has := savedAndDefault(t.record, t.record.TypeDescriptor, key)
		if !has || now == "" || now == saved {
			continue
		}
		reset := fmt.Sprintf("muster type set %s %s:=null", t.Name, key)
		if queue != subjects.DefaultQueue {
			reset += " --queue " + queue
		}
		change := fmt.Sprintf("the saved %s hides a default that has changed", key)
		if name, isConfig := strings.CutPrefix(key, configPrefix); !isConfig || !slices.Contains(t.record.Sensitive, name) {
			change = fmt.Sprintf("the saved %s=%s hides a default that has changed from %s to %s", key, shownValue(saved), shownValue(t.record.FormerDefaults[key]), shownValue(now))
		}
		warnings = append(warnings, fmt.Sprintf("%s: to use the default, run `%s`", change, reset))
	}
	return warnings
}

func shownValue(value string) string { return limits.Clip(cmp.Or(value, "none"), longestShownValue) }

// withHiddenDefaults adds their warnings to a text, which may be empty.
func (t *jobType) withHiddenDefaults(text string) string {
	parts := t.hiddenDefaults
	if text != "" {
		parts = append([]string{text}, parts...)
	}
	return limits.Clip(strings.Join(parts, "; "), limits.Error)
}

// hiddenDefaultsFor lists those of the types whose leading descriptor a worker has, as far as a message has room.
func (c *Core) hiddenDefaultsFor(w *worker) (hidden []*pb.HiddenDefault) {
	size := 0
	for _, capability := range w.hello.Capabilities {
		t := c.types[capability.Type]
		if e := w.offers[t].edition; len(t.hiddenDefaults) == 0 || e == nil || !e.is(t.leading.descriptor, t.leading.digest) {
			continue
		}
		for _, warning := range t.hiddenDefaults {
			if size += len(t.Name) + len(warning); size > limits.Batch {
				return hidden
			}
			hidden = append(hidden, &pb.HiddenDefault{Type: t.Name, Warning: warning})
		}
	}
	return hidden
}
