package core

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An edit has been checked, and makes a change that cannot fail. So several can be made together, or none.
type edit func()

// mostFaults bounds the reply to a request with many bad changes.
const mostFaults = 50

// applyChanges tries every change, so that a form can show each fault beside its field.
func applyChanges(changes []*pb.Change, apply func(*pb.Change) error) error {
	var first error
	faults := map[string]string{}
	for _, change := range changes {
		err := checkUnicode(change)
		if err == nil {
			err = apply(change)
		}
		if err == nil || len(faults) == mostFaults {
			continue
		}
		if first == nil {
			first = err
		}
		faults[limits.Clip(change.Key, limits.Label)] = limits.Clip(strings.TrimPrefix(err.Error(), change.Key+": "), limits.Key)
	}
	if first == nil {
		return nil
	}
	refusal := api.Errorf(api.ErrInvalid, "%v", first)
	refusal.Fields = faults
	return refusal
}

// checkUnicode passes a list or an object, which is kept as it is written.
func checkUnicode(change *pb.Change) error {
	if strings.HasPrefix(strings.TrimSpace(change.Value), `"`) {
		for _, escape := range wire.LoneSurrogates(change.Value) {
			return fmt.Errorf("%s: %s is half of a character, and a setting must be Unicode", change.Key, escape)
		}
	}
	return nil
}

// checkRevision lets a stale request through if it changes nothing, as the repeat of a save does.
func checkRevision(request *pb.SetRequest, revision uint64, changed bool) error {
	if request.IfRevision == nil || *request.IfRevision == revision || !changed {
		return nil
	}
	return api.Errorf(api.ErrConflict, "someone else has saved these settings since revision %d, and they are at %d now; nothing was changed", *request.IfRevision, revision)
}

// nextRevision moves on only with a change.
func nextRevision(revision uint64, changed bool) uint64 {
	if changed {
		return revision + 1
	}
	return revision
}

func differ(a, b map[string]string) bool { return !maps.Equal(a, b) }

// describeChanges spells out changes for an event, without the values that are secret.
func describeChanges(changes []*pb.Change, secret []string) string {
	var text []byte
	for i, change := range changes {
		if i > 0 {
			text = append(text, ' ')
		}
		value := limits.Clip(settings.Text(change.Value), 200)
		switch {
		case settings.IsReset(change):
			value = "(default)"
		case slices.Contains(secret, change.Key):
			value = "(hidden)"
		case value == "":
			value = strconv.Quote(value)
		}
		text = append(text, change.Key+"="+value...)
	}
	return limits.Clip(string(text), limits.Error)
}
