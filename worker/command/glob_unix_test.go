//go:build unix

package command

import (
	"os"
	"strings"
	"testing"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker/workertest"
)

func TestGlobFindsWhatAShellWould(t *testing.T) {
	for _, test := range []struct{ glob, value, found, logged, cause string }{
		{glob: "{/{{config.v}}/top/a,/{{config.v}}/top/b}/*.log", value: "HERE", found: "HERE/top/a/f.log HERE/top/b/f.log"},
		{glob: "top/{a,{b,a}}/f.{log,txt}", found: "top/a/f.log top/b/f.log"},
		{glob: "{top/a,missing}/*.log", found: "top/a/f.log", logged: "missing"},
		{glob: "{gone,missing}/*.log", cause: "no such file"},
		{glob: "{top/a,{{config.v}}}/*.log", value: "c,d", found: "top/a/f.log c,d/f.log"},
		{glob: "{{config.v}}/*.log", value: "link/..", found: "link/../f.log"},
		{glob: "{{config.v}}/*.log", value: "./top/a/../b/", found: "top/b/f.log"},
		{glob: "{{config.v}}/*.log", value: `b\s`, found: `b\s/f.log`},
		{glob: "top/{{config.v}}", value: `n\,[1]`, found: `top/n\,[1]`},
		{glob: "*/{{config.v}}", value: `n\,[1]`, found: `top/n\,[1]`},
		{glob: "{c[,]d,gone}/*", found: "c,d/f.log"},
		{glob: "top/*/.//f.log", found: "top/a/f.log top/b/f.log"},
		{glob: "top/*/../*.log", cause: ".. cannot follow a wildcard"},
		{glob: strings.Repeat("{a,b}", 20), cause: "over 10000 patterns"},
	} {
		t.Run(test.glob, func(t *testing.T) {
			kind := expect.Must(load(t, typeWith("config: {v: {}}\ndetect: {glob: '"+test.glob+"'}")))[0]
			for _, name := range []string{"f.log", "top/f.log", "top/a/f.log", "top/b/f.log", "c,d/f.log", `b\s/f.log`, `top/n\,[1]`} {
				write(t, kind, name, "")
			}
			expect.NoError(t, os.Symlink("top/a", kind.dir+"/link"))
			var log strings.Builder
			proposals, err := workertest.Detect(t, kind.Detect, workertest.Setup{Descriptor: kind.descriptor, Config: map[string]any{"v": strings.ReplaceAll(test.value, "HERE", kind.dir)}, RunLog: &log})
			if test.cause != "" {
				expect.Error(t, err, nil, test.cause)
				return
			}
			var found []string
			for _, p := range expect.Must(proposals, err) {
				found = append(found, strings.ReplaceAll(p.DedupeKey, kind.dir, "HERE"))
			}
			expect.Equal(t, strings.Join(found, " "), test.found)
			expect.Contains(t, log.String(), test.logged)
		})
	}
}

func FuzzAValueInAGlobStaysOnePlainPath(f *testing.F) {
	f.Add(`a\{b,c}[d]*`, "{x,[,}]}")
	f.Fuzz(func(t *testing.T, value, pattern string) {
		escaped := globEscaper.Replace(value) + "/"
		patterns := expect.Must(expandBraces("{" + escaped + "*,}"))
		folder, rest, err := splitGlob(patterns[0])
		expect.NoError(t, err)
		expect.Equal(t, len(patterns), 2)
		expect.Equal(t, folder+" "+rest, value+"/ *")

		if patterns, err = expandBraces(pattern); err == nil && doublestar.ValidatePattern(pattern) {
			expect.Equal(t, len(patterns) > 0, true)
		}
	})
}
