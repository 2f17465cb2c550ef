//go:build unix

package release

import (
	"cmp"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

const root = "../.."

// shell runs a line that must work, and returns all that it printed.
func shell(t *testing.T, folder, line string, env ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "sh", "-c", line)
	command.Dir, command.Env = folder, append(os.Environ(), env...)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", line, err, output)
	}
	return string(output)
}

func read(path string) string { return string(expect.Must(os.ReadFile(filepath.Join(root, path)))) }

// A comment that starts with → gives some of what its command prints.
func TestTheCommandsInTheREADME(t *testing.T) {
	t.Parallel()
	bin, home, address := t.TempDir(), t.TempDir(), testproc.FreeAddress()
	env := []string{"GOBIN=" + bin, "PATH=" + bin + ":" + os.Getenv("PATH"), "MUSTER_SERVER=" + address}
	checked := 0
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(read("README.md"), -1) {
		for line := range strings.Lines(block[1]) {
			line, comment, _ := strings.Cut(strings.TrimSpace(line), " # ")
			folder := home
			switch {
			case strings.HasPrefix(line, "go test "):
				continue // That is running now.
			case strings.HasPrefix(line, "go "):
				folder = root
			case strings.HasPrefix(line, "muster admin serve"):
				line += " --nats-listen " + address + " --http-listen 127.0.0.1:0"
				fallthrough
			case strings.HasPrefix(line, "muster worker run"):
				server := testproc.Start(t, env, "sh", "-c", `cd "$0" && exec `+line, home)
				expect.Eventually(t, line+" is up", func() bool { return regexp.MustCompile("ready|joined").MatchString(server.Output()) })
				continue
			}
			output := shell(t, folder, line, env...)
			if want, gives := strings.CutPrefix(comment, "→ "); gives {
				expect.Contains(t, output, strings.TrimSuffix(want, " …"))
				checked++
			}
		}
	}
	expect.Equal(t, checked > 1, true)
}

func TestEveryLinkInTheDocsLeadsSomewhere(t *testing.T) {
	link, heading, dropped := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`), regexp.MustCompile(`(?m)^#+ (.+)`), regexp.MustCompile(`[^\w -]`)
	for _, page := range append(expect.Must(fs.Glob(os.DirFS(root), "docs/*.md")), "README.md") {
		expect.Contains(t, read("README.md")+"(README.md)", "("+page+")")
		for _, found := range link.FindAllStringSubmatch(read(page), -1) {
			to := filepath.Join(filepath.Dir(page), cmp.Or(found[1], filepath.Base(page)))
			_, err := os.Stat(filepath.Join(root, to))
			if err != nil || found[2] != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(read(to), -1), func(h []string) bool {
				return strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == found[2]
			}) {
				t.Errorf("%s: %s leads nowhere", page, found[0])
			}
		}
	}
}

func TestEveryExampleIsRunByATest(t *testing.T) {
	runBy := map[string]string{
		"checksum.yaml": "cmd/muster/testdata/once.txtar", "gang.yaml": "cmd/muster/testdata/python/gang.txtar",
		"release.yaml": "cmd/muster/testdata/scheduling.txtar", "release-pipeline.yaml": "cmd/muster/testdata/scheduling.txtar",
		"split.yaml": "cmd/muster/testdata/children.txtar", "torchrun.yaml": "cmd/muster/testdata/torch/torchrun.txtar", "probe": "cmd/muster/internal/conformance/conformance_test.go", "node-worker": "cmd/muster/internal/conformance/node_test.go", "prometheus": ".ci/run",
		"warm": "cmd/muster/testdata/python/warm.txtar", "on-failure.yaml": "cmd/muster/testdata/hooks/examples.txtar",
	}
	for _, entry := range expect.Must(os.ReadDir(filepath.Join(root, "examples"))) {
		if runBy[entry.Name()] == "" || !strings.Contains(read(runBy[entry.Name()]), "/"+entry.Name()) {
			t.Errorf("no test runs examples/%s", entry.Name())
		}
	}
}
