package core

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// SetType saves policy settings and config values, all or none.
func (c *Core) SetType(caller string, request *pb.SetRequest) (*pb.TypeInfo, error) {
	save, err := c.typeEdit(caller, request, nil)
	if err = cmp.Or(err, c.roomForTypes(caller, request.Name)); err != nil {
		return nil, err
	}
	save()
	return c.typeInfo(c.types[request.Name], true), nil
}

// A typeDraft is what a type's record is to have.
type typeDraft struct {
	old            *jobType
	policy, values map[string]string
	unchecked      map[string]bool
	hidden         []string
	// secret has the keys of the changes whose values an event must not show.
	secret []string
}

// lookUpType gives one that is not known as it would be, and does not add it.
func (c *Core) lookUpType(name string) *jobType {
	return cmp.Or(c.types[name], &jobType{record: &pb.TypeRecord{Name: name}})
}

// typeEdit takes, by key, whether the caller says that a config value is sensitive. It need not say.
func (c *Core) typeEdit(caller string, request *pb.SetRequest, sensitive map[string]bool) (edit, error) {
	if err := subjects.CheckName("job type", request.Name); err != nil {
		return nil, api.Invalid(err)
	}
	known := c.lookUpType(request.Name)
	old := known.record
	d := &typeDraft{old: known, policy: copyOf(old.Policy), values: copyOf(old.Values), unchecked: map[string]bool{}, hidden: slices.Clone(old.Sensitive)}
	maps.Copy(d.unchecked, old.Unchecked)
	err := applyChanges(request.Changes, func(change *pb.Change) error {
		if isConfig(change.Key) {
			return d.setValue(change, sensitive)
		}
		return setPolicy(d.policy, old.TypeDescriptor, change)
	})
	// Whether a secret is unchanged must not show, or it could be guessed.
	changed := differ(d.policy, old.Policy) || differ(d.values, old.Values) || len(d.secret) > 0
	if err = cmp.Or(err, checkRevision(request, old.Revision, changed)); err != nil {
		return nil, err
	}
	if size := sizeOf(d.values); size > limits.Config {
		return nil, api.Errorf(api.ErrInvalid, "the config would be %d bytes, over the limit of %d KiB", size, limits.Config>>10)
	}
	if err := c.checkAllHeedDraft(d, sensitive); err != nil {
		return nil, err
	}
	return func() {
		t := c.typeNamed(request.Name)
		record := c.editRecord(t)
		record.Policy, record.Values, record.Unchecked, record.Revision = d.policy, d.values, d.unchecked, nextRevision(record.Revision, changed)
		record.Sensitive = form.SensitiveAmong(d.values, d.hidden, t.descriptors()...)
		record.FormerDefaults = withoutChanged(record.FormerDefaults, request.Changes)
		if d.policy["detection_schedule"] != old.Policy["detection_schedule"] {
			// A new schedule has missed no ticks.
			record.DescribedAt = c.step.Now
		}
		c.applyRecord(t)
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Type: t.Name, Detail: describeChanges(request.Changes, d.secret)})
	}, nil
}

func (d *typeDraft) setValue(change *pb.Change, sensitive map[string]bool) (err error) {
	name := strings.TrimPrefix(change.Key, configPrefix)
	isSensitive, said := sensitive[change.Key]
	if delete(d.unchecked, name); d.old.described() {
		err = d.setChecked(name, change, isSensitive)
	} else if err = setUnchecked(d.values, name, change); !settings.IsReset(change) {
		d.unchecked[name] = isSensitive || !said
	}
	if d.values[name] != d.old.record.Values[name] {
		d.hidden = slices.DeleteFunc(d.hidden, func(other string) bool { return other == name })
	}
	if isSensitive {
		d.hidden = append(d.hidden, name)
	}
	// An event cannot be taken back, so it also hides the value that replaces a sensitive one, and one that may turn out to be.
	if isSensitive || d.old.hides(name) || !d.old.described() {
		d.secret = append(d.secret, change.Key)
	}
	return err
}

func (c *Core) checkAllHeedDraft(d *typeDraft, sensitive map[string]bool) error {
	if cron := d.policy["detection_schedule"]; cron != d.old.record.Policy["detection_schedule"] {
		if err := c.checkAllCanRead(cron); err != nil {
			return err
		}
	}
	if len(d.unchecked) > 0 || slices.Contains(slices.Collect(maps.Values(sensitive)), true) {
		return c.useNewFormat()
	}
	return c.checkAllHeed(d.policy)
}

// checkAllHeed refuses the settings of a type or a queue that an admin of release 1 would not enforce, while there is one.
func (c *Core) checkAllHeed(saved map[string]string) error {
	if ordered, _ := settings.Bool(strings.TrimSpace(saved["key_ordered"])); ordered || saved["on_failure"] != "" || strings.TrimSpace(saved["tracked_jobs"]) == "off" {
		return c.useNewFormat()
	}
	return nil
}

// checkAllCanRead refuses a cron expression that would keep an older admin from loading the queue, or that it would ignore.
func (c *Core) checkAllCanRead(cron string) error {
	if !settings.CronIsNew(cron) || c.config.OlderAdmin == nil {
		return nil
	}
	if admin := c.config.OlderAdmin(); admin != "" {
		return api.Errorf(api.ErrConflict, "admin %s is of release 1, and cannot read the cron expression %.80q: upgrade every admin first", admin, cron)
	}
	return nil
}

const configPrefix = "config."

func isConfig(key string) bool { return strings.HasPrefix(key, configPrefix) }

func setPolicy(policy map[string]string, descriptor *pb.Descriptor, change *pb.Change) error {
	if _, err := form.Find(descriptor, change.Key); err == nil && settings.Policies.CheckKey(change.Key) != nil {
		return api.Errorf(api.ErrInvalid, "%s is a config value: write it as config.%[1]s", change.Key)
	}
	return settings.Policies.Apply(policy, change)
}

// setChecked lets a required value go only if no worker needs it.
func (d *typeDraft) setChecked(name string, change *pb.Change, sensitive bool) error {
	values := d.values
	field, err := findField(d.old.descriptors(), name)
	if sensitive && err == nil {
		// The error for a value that does not fit must not quote it.
		field = proto.CloneOf(field)
		field.Sensitive = true
	}
	if _, saved := values[name]; settings.IsReset(change) && (saved || err == nil) {
		if field.GetRequired() && field.DefaultValue == "" && field.ShowWhen == nil && d.old.enrolled.Len() > 0 {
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
