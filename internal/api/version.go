package api

import (
	"runtime/debug"
	"strings"
)

const module = "github.com/muster/muster"

// BuildVersion is the module's version, as SemVer with no leading v.
func BuildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if version, tagged := strings.CutPrefix(m.Version, "v"); m.Path == module && tagged {
				return version
			}
		}
	}
	return "0.0.0-devel"
}
