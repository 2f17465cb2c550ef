// Package build says which version of Muster this is.
package build

import (
	"runtime/debug"
	"strings"
)

const module = "github.com/muster/muster"

// Version is the module's version, as SemVer with no leading v.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if version, tagged := strings.CutPrefix(m.Version, "v"); m.Path == module && tagged {
				return version
			}
		}
	}
	return "0.0.0-devel"
}
