package core

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A sameness reports whether a saved value needs no change to be as wanted.
type sameness func(saved, wanted *pb.SavedValue) bool

func sameIn[T any](table settings.Table[T]) sameness {
	return func(saved, wanted *pb.SavedValue) bool {
		return table.Same(saved.Key, settings.Text(saved.Value), settings.Text(wanted.Value))
	}
}

// same takes two spellings of one config value for the same. A value that is to be hidden from now on has changed.
func (t *jobType) same(saved, wanted *pb.SavedValue) bool {
	if !isConfig(saved.Key) {
		return sameIn(settings.Policies)(saved, wanted)
	}
	name := strings.TrimPrefix(saved.Key, configPrefix)
	if wanted.Sensitive && !slices.Contains(t.record.Sensitive, name) {
		return false
	}
	if field, err := findField(t.descriptors(), name); err == nil {
		was, wasErr := form.Normalize(field, saved.Value)
		is, isErr := form.Normalize(field, wanted.Value)
		return wasErr == nil && isErr == nil && wire.SameJSON(was, is)
	}
	if _, unchecked := t.record.Unchecked[name]; unchecked && t.described() {
		// The change is then refused, as it would have been had the descriptor come first.
		return false
	}
	return settings.Text(saved.Value) == settings.Text(wanted.Value) || wire.SameJSON(saved.Value, wanted.Value)
}

// markSensitive returns the values, with those that a descriptor calls sensitive marked so.
func (t *jobType) markSensitive(wanted []*pb.SavedValue) (marked []*pb.SavedValue) {
	names := form.SensitiveFields(t.descriptors()...)
	for _, v := range wanted {
		described := isConfig(v.Key) && slices.Contains(names, strings.TrimPrefix(v.Key, configPrefix))
		marked = append(marked, &pb.SavedValue{Key: v.Key, Value: v.Value, Sensitive: v.Sensitive || described})
	}
	return marked
}

// compare returns the changes that turn the saved values of the thing at a path into those wanted, and notes each in the plan.
func (p *planner) compare(path string, saved, wanted []*pb.SavedValue, same sameness) (changes []*pb.Change) {
	left := map[string]*pb.SavedValue{}
	for _, v := range saved {
		left[v.Key] = v
	}
	change := func(from, to *pb.SavedValue, action pb.Action) {
		key, hidden := cmp.Or(from, to).Key, from.GetSensitive() || to.GetSensitive()
		changes = append(changes, &pb.Change{Key: key, Value: cmp.Or(to.GetValue(), "null")})
		p.differs(&pb.Difference{Path: path + "." + key, Action: action, From: spellSaved(from, hidden), To: spellSaved(to, hidden)})
	}
	seen := map[string]bool{}
	for _, v := range wanted {
		old, reset := left[v.Key], settings.IsReset(&pb.Change{Value: v.Value})
		switch delete(left, v.Key); {
		case seen[v.Key]:
			p.add(path+"."+v.Key, nil, api.Errorf(api.ErrInvalid, "it is given twice"))
		case v.Sensitive && !isConfig(v.Key):
			p.add(path+"."+v.Key, nil, api.Errorf(api.ErrInvalid, "only a config value can be sensitive"))
		case v.Value == "" && !v.Sensitive:
			p.add(path+"."+v.Key, nil, api.Errorf(api.ErrInvalid, "it has no value"))
		case v.Value == "" && old == nil:
			p.plan.Missing++
			p.warn("%s.%s is to stay as it is, and has no saved value: take it from the environment, or use `muster type set`", path, v.Key)
		case v.Value == "" || reset && old == nil:
		case reset:
			change(old, nil, pb.Action_ACTION_REMOVE)
		case old == nil:
			change(nil, v, pb.Action_ACTION_ADD)
		case !same(old, v):
			change(old, v, pb.Action_ACTION_CHANGE)
		}
		seen[v.Key] = true
	}
	for _, v := range saved {
		if left[v.Key] != nil && p.prune {
			change(v, nil, pb.Action_ACTION_REMOVE)
		} else if left[v.Key] != nil {
			p.plan.Unlisted++
		}
	}
	return changes
}

func spellSaved(v *pb.SavedValue, hidden bool) string {
	switch {
	case v == nil:
		return ""
	case hidden:
		return settings.Text(form.HiddenValue)
	}
	return cmp.Or(settings.Text(v.Value), `""`)
}

type schedulePart struct {
	name, text string
	isJSON     bool
}

func partsOf(s *pb.Schedule) []schedulePart {
	d := api.DefinitionOf(s)
	parts := []schedulePart{{name: "type", text: d.Type}, {name: "cron", text: wire.Quote(d.Cron)}, {name: "tz", text: d.TimeZone}, {name: "tenant", text: d.Tenant}}
	add := func(given bool, part schedulePart) {
		if given {
			parts = append(parts, part)
		}
	}
	add(d.Priority != 0, schedulePart{name: "priority", text: fmt.Sprint(d.Priority)})
	add(d.Overlap != 0, schedulePart{name: "overlap", text: "allow"})
	add(d.Missed != 0, schedulePart{name: "missed", text: "none"})
	add(d.GetPaused(), schedulePart{name: "paused", text: "true"})
	add(d.Payload != "", schedulePart{"payload", d.Payload, true})
	add(d.Options != nil, schedulePart{"options", string(wire.Readable(d.Options)), true})
	for _, step := range slices.SortedFunc(slices.Values(d.Steps), func(a, b *pb.Step) int { return cmp.Compare(a.Name, b.Name) }) {
		name := step.Name
		step.Name = ""
		parts = append(parts, schedulePart{"step " + name, string(wire.Readable(step)), true})
	}
	return parts
}

// describeSchedule spells out what a schedule has, and another does not. That may be nil.
func describeSchedule(s, other *pb.Schedule) string {
	others := map[string]string{}
	if other != nil {
		for _, part := range partsOf(other) {
			others[part.name] = part.text
		}
	}
	var texts []string
	for _, part := range partsOf(s) {
		theirs := others[part.name]
		if part.text != "" && part.text != theirs && (!part.isJSON || !json.Valid([]byte(theirs)) || !wire.SameJSON(part.text, theirs)) {
			texts = append(texts, part.name+" "+part.text)
		}
	}
	return strings.Join(texts, ", ")
}
