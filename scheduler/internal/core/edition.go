package core

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/redact"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An edition is one of the descriptors that a type's workers have, with the config that fits it. They differ while
// a new job file or program is rolled out. Each worker gets the config of its own edition.
// The type's record has the leading one, which gives it its policy defaults and its forms.
type edition struct {
	descriptor *pb.Descriptor
	digest     string

	config   string
	settings []*pb.Setting
	// sensitive names the values of config that are.
	sensitive []string
	// masks is for the last few configs, since attempts run on with the one that they got. mask is all of them in one.
	masks []redact.Mask
	mask  redact.Mask
	// problem says why the saved values do not make a config for it, if they do not.
	problem string
}

func (e *edition) resolve(record *pb.TypeRecord) {
	var err error
	descriptor := form.Hiding(e.descriptor, record.Sensitive)
	if e.config, e.settings, err = form.Resolve(descriptor, record.Values); err != nil {
		e.problem = err.Error()
	} else {
		e.problem = ""
	}
	var values map[string]json.RawMessage
	if e.sensitive = form.SensitiveFields(descriptor); len(e.sensitive) > 0 {
		_ = json.Unmarshal([]byte(e.config), &values) // Resolve has made it.
	}
	e.addMask(redact.Of(nil, values, e.sensitive))
}

func (e *edition) is(descriptor *pb.Descriptor, digest string) bool {
	return e.digest == digest && (e.descriptor == descriptor || proto.Equal(e.descriptor, descriptor))
}

// editionOf makes one if need be.
func (t *jobType) editionOf(descriptor *pb.Descriptor, digest string) *edition {
	if at := slices.IndexFunc(t.editions, func(e *edition) bool { return e.is(descriptor, digest) }); at >= 0 {
		return t.editions[at]
	}
	e := &edition{descriptor: descriptor, digest: digest}
	e.resolve(t.record)
	t.editions, t.editionsChanged = append(t.editions, e), true
	return e
}

// editionWith returns the one that a hello names, or nil if that is not known.
func (t *jobType) editionWith(capability *pb.Capability) *edition {
	for _, e := range append([]*edition{&t.leading}, t.editions...) {
		if e == &t.leading && !t.record.DescriptorWhole {
			continue
		}
		if e.digest != "" && e.digest == capability.DescriptorDigest && e.descriptor.GetVersion() == capability.DescriptorVersion {
			return t.editionOf(e.descriptor, e.digest)
		}
	}
	return nil
}

// outranks goes by the version, and then by which descriptor came last.
func (o *offer) outranks(other *offer) bool {
	return cmp.Or(
		cmp.Compare(o.version(), other.version()), cmp.Compare(o.cameAt(), other.cameAt()),
		// Release 1 did not store when workers joined.
		cmp.Compare(o.leads(), other.leads()), cmp.Compare(other.worker.ID, o.worker.ID),
	) > 0
}

func (o *offer) version() uint32 {
	if o.edition != nil {
		return o.edition.descriptor.Version
	}
	return o.worker.capability(o.jobType.Name).GetDescriptorVersion()
}

func (o *offer) leads() int {
	if o.worker.capability(o.jobType.Name).GetDescriptorDigest() == o.jobType.leading.digest {
		return 1
	}
	return 0
}

// reviewEditions drops those that no worker has, and lets the best of the others lead.
// With no worker, the last stays. It reports whether its answer is final.
func (c *Core) reviewEditions(t *jobType, actor string) (final bool) {
	var best, bestUnread *offer
	var held []*edition
	t.rejection = ""
	for _, o := range t.enrolled.Items() {
		switch t.rejection = cmp.Or(t.rejection, o.rejection); {
		case o.edition != nil:
			if !slices.Contains(held, o.edition) {
				held = append(held, o.edition)
			}
			if best == nil || o.outranks(best) {
				best = o
			}
		case o.rejection == "" && (bestUnread == nil || o.outranks(bestUnread)):
			bestUnread = o
		}
	}
	t.editions, t.editionsChanged = held, t.editionsChanged || len(held) != len(t.editions)
	if t.editionsChanged {
		c.keepSensitive(t)
	}
	final = true
	// Another worker's must not lead for the moment that it takes to read a reloaded one.
	superseded := t.described() && best != nil && bestUnread != nil && bestUnread.reloaded && bestUnread.outranks(best)
	if best != nil && !superseded && !best.edition.is(t.leading.descriptor, t.leading.digest) {
		version, stored := best.version(), t.leading.descriptor.GetVersion()
		newer := !t.described() || version > stored || version == stored && (best.worker.newcomer || best.reloaded)
		// The leader's workers may only have yet to be heard by this owner.
		if final = newer || c.awaited == 0; newer || final && (bestUnread == nil || best.outranks(bestUnread)) {
			c.lead(t, best, actor)
		}
	}
	if t.editionsChanged {
		c.applyRecord(t)
	}
	return final
}

func (c *Core) lead(t *jobType, o *offer, actor string) {
	record := c.editRecord(t)
	record.Sensitive = form.SensitiveAmong(record.Values, record.Sensitive, t.descriptors()...)
	record.FormerDefaults = formerDefaults(record, o.edition.descriptor)
	if o.reloaded {
		t.closeTerms()
	}
	record.TypeDescriptor, record.DescriptorDigest, record.DescriptorWhole = o.edition.descriptor, o.edition.digest, true
	if record.DescribedAt == 0 {
		record.DescribedAt = c.step.Now
	}
	c.applyRecord(t)
	c.step.Emit(&pb.Event{
		Kind: pb.EventKind_EVENT_KIND_DESCRIPTOR_CHANGED, Actor: actor, Type: t.Name, Worker: o.worker.ID,
		Detail: t.withHiddenDefaults(fmt.Sprintf("version %d", o.edition.descriptor.Version)),
	})
}

// resolveEditions makes the config of each from the record, and lists the values of all, with the leader's first.
func (t *jobType) resolveEditions() (listed []*pb.Setting) {
	t.leading.descriptor, t.leading.digest, t.editionsChanged = t.record.TypeDescriptor, t.record.DescriptorDigest, false
	seen := map[string]bool{}
	for _, e := range append([]*edition{&t.leading}, t.editions...) {
		e.resolve(t.record)
		for _, setting := range e.settings {
			if !seen[setting.Key] {
				listed, seen[setting.Key] = append(listed, setting), true
			}
		}
	}
	return listed
}

// descriptors lists the leader's first.
func (t *jobType) descriptors() []*pb.Descriptor {
	all := []*pb.Descriptor{t.record.TypeDescriptor}
	for _, e := range t.editions {
		all = append(all, e.descriptor)
	}
	return all
}

// misconfigured reports whether no worker can be given a config.
func (t *jobType) misconfigured() bool {
	return t.leading.problem != "" && !slices.ContainsFunc(t.editions, func(e *edition) bool { return e.problem == "" })
}
