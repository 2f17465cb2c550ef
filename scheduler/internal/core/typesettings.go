package core

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// SetType saves policy settings and config values, all or none.
func (c *Core) SetType(caller string, request *pb.SetRequest) (*pb.TypeInfo, error) {
	if err := cmp.Or(api.Invalid(subjects.CheckName("job type", request.Name)), c.roomForTypes(caller, request.Name)); err != nil {
		return nil, err
	}
	var old *pb.TypeRecord
	var descriptors []*pb.Descriptor
	if t := c.types[request.Name]; t != nil {
		old, descriptors = t.record, t.descriptors()
	}
	policy, values, hidden := copyOf(old.GetPolicy()), copyOf(old.GetValues()), slices.Clone(old.GetSensitive())
	var secret []string
	if at := slices.IndexFunc(request.Changes, isConfig); at >= 0 && old.GetTypeDescriptor() == nil {
		return nil, api.Errorf(api.ErrConflict, "no worker has described %q, so %.80s cannot be checked: start one first%s",
			request.Name, request.Changes[at].Key, c.suggestType(request.Name))
	}
	err := applyChanges(request.Changes, func(change *pb.Change) error {
		if !isConfig(change) {
			return setPolicy(policy, old.GetTypeDescriptor(), change)
		}
		name := strings.TrimPrefix(change.Key, configPrefix)
		err := setValue(values, descriptors, name, change)
		if values[name] != old.GetValues()[name] {
			hidden = slices.DeleteFunc(hidden, func(other string) bool { return other == name })
		}
		// An event cannot be taken back, so it also hides the value that replaces a sensitive one.
		if slices.Contains(old.GetSensitive(), name) || slices.Contains(form.SensitiveAmong(values, hidden, descriptors...), name) {
			secret = append(secret, change.Key)
		}
		return err
	})
	// Whether a secret is unchanged must not show, or it could be guessed.
	changed := differ(policy, old.GetPolicy()) || differ(values, old.GetValues()) || len(secret) > 0
	if err = cmp.Or(err, checkRevision(request, old.GetRevision(), changed)); err != nil {
		return nil, err
	}
	if size := sizeOf(values); size > limits.Config {
		return nil, api.Errorf(api.ErrInvalid, "the config would be %d bytes, over the limit of %d KiB", size, limits.Config>>10)
	}

	if err := c.checkAllHeed(policy); err != nil {
		return nil, err
	}
	t := c.typeNamed(request.Name)
	record := c.editRecord(t)
	record.Policy, record.Values, record.Revision = policy, values, nextRevision(record.Revision, changed)
	record.Sensitive = form.SensitiveAmong(values, hidden, descriptors...)
	record.FormerDefaults = withoutChanged(record.FormerDefaults, request.Changes)
	if policy["detection_schedule"] != old.GetPolicy()["detection_schedule"] {
		// A new schedule has missed no ticks.
		record.DescribedAt = c.step.Now
	}
	c.applyRecord(t)
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Type: t.Name, Detail: describeChanges(request.Changes, secret)})
	return c.typeInfo(t, true), nil
}

// checkAllHeed refuses a policy that an admin of release 1 would not enforce, while there is one.
func (c *Core) checkAllHeed(policy map[string]string) error {
	if ordered, _ := settings.Bool(strings.TrimSpace(policy["key_ordered"])); ordered {
		return c.useNewFormat()
	}
	return nil
}

const configPrefix = "config."

func isConfig(change *pb.Change) bool { return strings.HasPrefix(change.Key, configPrefix) }

func setPolicy(policy map[string]string, descriptor *pb.Descriptor, change *pb.Change) error {
	if _, err := form.Find(descriptor, change.Key); err == nil && settings.Policies.CheckKey(change.Key) != nil {
		return api.Errorf(api.ErrInvalid, "%s is a config value: write it as config.%[1]s", change.Key)
	}
	return settings.Policies.Apply(policy, change)
}

// setValue goes by the first descriptor that has the field, so that a worker with an older one can be given what it needs.
func setValue(values map[string]string, descriptors []*pb.Descriptor, name string, change *pb.Change) error {
	field, err := form.Find(descriptors[0], name)
	for _, other := range descriptors[1:] {
		if found, missing := form.Find(other, name); err != nil && missing == nil {
			field, err = found, nil
		}
	}
	if _, saved := values[name]; settings.IsReset(change) && (saved || err == nil) {
		if field.GetRequired() && field.DefaultValue == "" && field.ShowWhen == nil {
			return api.Errorf(api.ErrInvalid, "%s is required, and has no default to go back to", change.Key)
		}
		delete(values, name)
		return nil
	}
	if err != nil {
		return err
	}
	if values[name], err = form.Normalize(field, change.Value); err != nil {
		return api.Errorf(api.ErrInvalid, "%s: %v", change.Key, err)
	}
	return nil
}

func copyOf(texts map[string]string) map[string]string {
	copied := make(map[string]string, len(texts))
	maps.Copy(copied, texts)
	return copied
}

// sizeOf is about the size of texts as JSON.
func sizeOf(texts map[string]string) (size int) {
	for name, text := range texts {
		size += len(name) + len(text) + len(`"":"",`)
	}
	return size
}
