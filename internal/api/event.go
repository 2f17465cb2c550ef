package api

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// ParseEventKinds reads words such as job_failed, with commas between them.
func ParseEventKinds(words string) (kinds []pb.EventKind, err error) {
	known := map[string]pb.EventKind{}
	for number := range pb.EventKind_name {
		if kind := pb.EventKind(number); kind != pb.EventKind_EVENT_KIND_UNSPECIFIED {
			known[kind.Word()] = kind
		}
	}
	for word := range strings.FieldsFuncSeq(words, func(r rune) bool { return r == ',' || r == ' ' }) {
		kind, found := known[strings.ToLower(word)]
		if !found {
			nearest, _ := spelling.Nearest(word, maps.Keys(known))
			return nil, Invalid(fmt.Errorf("there is no kind of event %.80q; the nearest is %q", word, nearest))
		}
		kinds = append(kinds, kind)
	}
	return kinds, nil
}

// SelectsEvent reports whether an event passes a request's filters.
func SelectsEvent(r *pb.ListEventsRequest, e *pb.Event) bool {
	tenant := e.Tenant
	if tenant == "" && e.Job != "" {
		tenant = DefaultTenant
	}
	return (r.Job == "" || e.Job == r.Job) && (r.Type == "" || e.Type == r.Type) && (r.Tenant == "" || tenant == r.Tenant) &&
		(r.Worker == "" || e.Worker == r.Worker) && (len(r.Kinds) == 0 || slices.Contains(r.Kinds, e.Kind))
}
