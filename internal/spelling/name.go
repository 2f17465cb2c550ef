package spelling

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the known name that is spelled most like name, and how many
// edits apart they are.
func Nearest(name string, known iter.Seq[string]) (nearest string, edits int) {
	name = strings.ToLower(name[:min(len(name), 128)])
	for candidate := range known {
		distance := levenshtein.ComputeDistance(name, strings.ToLower(candidate))
		if distance == 2 && slices.Equal(slices.Sorted(slices.Values([]rune(name))), slices.Sorted(slices.Values([]rune(candidate)))) {
			// Two letters that changed places are one slip.
			distance = 1
		}
		if len(name) > 3 && strings.Contains(candidate, name) {
			distance = min(distance, 2)
		}
		if nearest == "" || distance < edits || distance == edits && candidate < nearest {
			nearest, edits = candidate, distance
		}
	}
	return nearest, edits
}

// Suggest returns a clause that offers a known name, if name looks like a slip
// for one, and otherwise "".
func Suggest(name string, known iter.Seq[string]) string {
	nearest, edits := Nearest(name, known)
	if nearest == "" || nearest == name || edits > max(2, len(name)/3) {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", nearest)
}
