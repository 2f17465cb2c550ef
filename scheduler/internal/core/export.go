package core

import (
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An export goes through these in order. Its cursor is one of them, and then a name.
const tenantsPart, typesPart, schedulesPart = "1/", "2/", "3/"

// Export returns a page of all that is saved, without the values that are sensitive.
func (c *Core) Export(request *pb.PageRequest) *pb.SetupPage {
	setup, size, visits, last := &pb.Setup{}, 0, 0, request.After
	if request.After == "" {
		setup.Settings = c.savedOfQueue()
	}
	full := func() bool { return size >= limits.Batch || visits >= listVisits }
	// takes reports whether the thing with a cursor belongs on this page.
	takes := func(cursor string) bool {
		if cursor <= last || full() {
			return false
		}
		last, visits = cursor, visits+1
		return true
	}
	add := func(to *[]*pb.SavedValues, name string, values []*pb.SavedValue) {
		if len(values) > 0 {
			*to = append(*to, &pb.SavedValues{Name: name, Settings: values})
			size += proto.Size((*to)[len(*to)-1])
		}
	}
	if last < typesPart {
		c.tenants.after(strings.TrimPrefix(last, tenantsPart), func(t *tenant) bool {
			if takes(tenantsPart + t.Name) {
				add(&setup.Tenants, t.Name, savedTexts("", t.saved))
			}
			return !full()
		})
	}
	for _, t := range c.typeOrder {
		if takes(typesPart + t.Name) {
			add(&setup.Types, t.Name, withoutSecrets(t.saved()))
		}
	}
	for name, s := range after("", c.schedules) {
		if takes(schedulesPart + name) {
			setup.Schedules, size = append(setup.Schedules, api.DefinitionOf(s.record)), size+proto.Size(s.record)
		}
	}
	if full() {
		return &pb.SetupPage{Setup: setup, Next: last}
	}
	return &pb.SetupPage{Setup: setup}
}

func savedTexts(prefix string, texts map[string]string) (values []*pb.SavedValue) {
	for _, key := range slices.Sorted(maps.Keys(texts)) {
		values = append(values, &pb.SavedValue{Key: prefix + key, Value: wire.Quote(texts[key])})
	}
	return values
}

func (c *Core) savedOfQueue() []*pb.SavedValue {
	return append(savedTexts("", c.record.Settings), savedTexts(contextPrefix, c.record.Context)...)
}

// saved has the sensitive values too, marked as such.
func (t *jobType) saved() []*pb.SavedValue {
	values := savedTexts("", t.record.Policy)
	for _, name := range slices.Sorted(maps.Keys(t.record.Values)) {
		values = append(values, &pb.SavedValue{Key: configPrefix + name, Value: t.record.Values[name], Sensitive: t.hides(name)})
	}
	return values
}

func withoutSecrets(values []*pb.SavedValue) []*pb.SavedValue {
	for _, v := range values {
		if v.Sensitive {
			v.Value = ""
		}
	}
	return values
}
