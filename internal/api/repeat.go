package api

import (
	"cmp"
	"fmt"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Difference says what a job has that a repeat of its id does not, or "". It is short, since a reply may have thousands.
func Difference(kept *pb.JobSpec, typeName, payload string) string {
	const shown = 80
	switch {
	case kept.GetType() != typeName:
		return "another type, " + limits.Clip(kept.GetType(), shown)
	case !wire.SameJSON(kept.GetPayload(), cmp.Or(payload, "{}")):
		return "another payload, " + limits.Clip(kept.GetPayload(), shown)
	}
	return ""
}

// Differs is the warning for a job or a pipeline with such a difference.
func Differs(kind, id, difference string) string {
	return fmt.Sprintf("no %s was made, and this one differs from the one that has its id: %s is there already with %s", kind, id, difference)
}
