package api

import (
	"strings"

	pb "github.com/muster/muster/proto/muster/v1"
)

// ParseMode reads a worker's mode.
func ParseMode(word string) (pb.Mode, error) {
	for _, mode := range []pb.Mode{pb.Mode_MODE_BATCH, pb.Mode_MODE_SERVICE, pb.Mode_MODE_BOTH} {
		if word == mode.Word() {
			return mode, nil
		}
	}
	return 0, Errorf(ErrInvalid, "%.80q is not a mode: the modes are batch, service and both", word)
}

// ParseBatchKind takes "" for any.
func ParseBatchKind(word string) (pb.BatchKind, error) {
	kind, err := enumOf("a batch's kind", word, "BATCH_KIND_", pb.BatchKind_value, "named, pipeline, children or run")
	return pb.BatchKind(kind), Invalid(err)
}

// SplitBatchName reads a name such as pipeline:nightly, which says which of several batches with one name is meant.
func SplitBatchName(given string) (kind pb.BatchKind, name string) {
	word, name, found := strings.Cut(given, ":")
	if kind, _ = ParseBatchKind(word); found && kind.Word() == word && kind != pb.BatchKind_BATCH_KIND_UNSPECIFIED {
		return kind, name
	}
	return pb.BatchKind_BATCH_KIND_UNSPECIFIED, given
}
