package conformance

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

// failures runs the checks, and lists those that fail.
func failures(t *testing.T, args ...string) string {
	var failed strings.Builder
	told := 0
	output := expect.Must(Run(t.Context(), args, func(v Verdict) {
		if told++; v.Outcome == Failed {
			fmt.Fprintf(&failed, "%s: %s\n", v.Check, v.Reason)
		}
	}))
	t.Log(output)
	expect.Equal(t, told, len(checks))
	return failed.String()
}

func TestTheGoLibraryPasses(t *testing.T) {
	t.Parallel()
	binary := filepath.Join(t.TempDir(), "probe.exe")
	expect.Must(exec.CommandContext(t.Context(), "go", "build", "-o", binary, "../../../../examples/probe").CombinedOutput())
	expect.Equal(t, failures(t, binary), "")
}

func TestAProgramThatEndsFailsAtOnce(t *testing.T) {
	t.Parallel()
	expect.Equal(t, failures(t, "go", "version"), "hello: the worker has ended: exit status 0\n")
}
