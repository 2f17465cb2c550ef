package release

import (
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestInternalHasAtMost16Packages(t *testing.T) {
	// Folders are counted, so that no build tag hides a package.
	packages := map[string]bool{}
	expect.NoError(t, fs.WalkDir(os.DirFS(root), "internal", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".go" && !strings.Contains(name, "/testdata/") {
			packages[path.Dir(name)] = true
		}
		return err
	}))
	if len(packages) > 16 {
		t.Errorf("internal has %d packages: move one below its only user, or join it to its users: %v", len(packages), slices.Sorted(maps.Keys(packages)))
	}
}

func TestTheLibrariesForUsersNeedNoServer(t *testing.T) {
	needed := shell(t, root, "go list -deps ./client ./kv/... ./worker/... ./plugins/...")
	expect.Contains(t, needed, "nats-io/nats.go")
	expect.Equal(t, strings.Contains(needed, "nats-server"), false)
}

func TestClientAndKVNeedNoYAMLAndNoTimeZones(t *testing.T) {
	needed := shell(t, root, "go list -deps ./client ./kv/...")
	expect.Equal(t, strings.Contains(needed, "yaml") || strings.Contains(needed, "time/tzdata"), false)
}
