//go:build programs && linux

package release

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

const module = "github.com/muster/muster"

func runsAFirstJob(t *testing.T, muster string) {
	expect.Contains(t, shell(t, t.TempDir(), `"$MUSTER" init && "$MUSTER" dev --jobs jobs.yaml --once`, "MUSTER="+muster), "1 completed")
}

// unpackArchive builds the archive for this machine, and returns its folder.
func unpackArchive(t *testing.T) string {
	out := t.TempDir()
	shell(t, root, fmt.Sprintf(`go run -C tools ./dist -platforms linux/%s -o "$OUT"`, runtime.GOARCH), "OUT="+out)
	return filepath.Join(out, strings.TrimSpace(shell(t, out, "sha256sum --check --quiet SHA256SUMS && tar xzf *.tar.gz && ls -d */")))
}

func TestInstallFromAnArchive(t *testing.T) {
	folder := unpackArchive(t)
	expect.Contains(t, shell(t, folder, "./muster dev --jobs examples/checksum.yaml --once"), "sha256")
	expect.Contains(t, shell(t, folder, "bash -c 'source completions/muster.bash && complete -p muster'"), "_muster")
	runsAFirstJob(t, filepath.Join(folder, "muster"))
}

// What is committed is installed, through a clone that has it as its main branch.
func TestInstallFromAGitURL(t *testing.T) {
	origin, bin, project := t.TempDir(), t.TempDir(), t.TempDir()
	shell(t, root, `git clone --quiet . "$ORIGIN" && git -C "$ORIGIN" checkout --quiet -B main`, "ORIGIN="+origin)
	commit := strings.TrimSpace(shell(t, origin, "git rev-parse HEAD"))
	env := []string{
		"GOBIN=" + bin, "GOPRIVATE=" + module, "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + origin + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
	}
	shell(t, project, "go install "+module+"/cmd/muster@"+commit, env...)
	runsAFirstJob(t, filepath.Join(bin, "muster"))

	source := strings.Replace(read("examples/probe/main.go"), "import (", fmt.Sprintf("import (\n_ %q", module+"/client"), 1)
	expect.NoError(t, os.WriteFile(filepath.Join(project, "main.go"), []byte(source), 0o600))
	shell(t, project, "go mod init example.com/probe && go get "+module+"@"+commit+" && go build -mod=mod", env...)
	expect.Equal(t, strings.Contains(shell(t, project, "go list -deps", env...), "nats-server"), false)
	shell(t, project, `"$GOBIN/muster" worker check -- ./probe`, env...)
}

func TestTheContainerfileServesAndKeepsItsData(t *testing.T) {
	folder, address, name := unpackArchive(t), testproc.FreeAddress(), "muster-test-"+strings.ToLower(rand.Text())
	t.Cleanup(func() {
		for _, kind := range []string{"container", "volume", "image"} {
			expect.NoError(t, testproc.Start(t, nil, "podman", kind, "rm", "--force", name).Wait())
		}
	})
	shell(t, folder, "podman build --network none -f deploy/Containerfile -t "+name+" .")
	// The options before the volume let Podman run where it is itself in a sandbox.
	run := fmt.Sprintf("podman run --runtime runc --ulimit nofile=1024:1024 --ulimit nproc=1024:1024 --network host --volume %s:/data", name)
	token := strings.Fields(shell(t, folder, fmt.Sprintf("%s --rm %s token create ops --role operator --auth auth.json 2>/dev/null", run, name)))[0]
	// The image's own command, but on loopback.
	serve := strings.NewReplacer("0.0.0.0:4222", address, "0.0.0.0:8420", "127.0.0.1:0").Replace(shell(t, folder, `podman inspect --format '{{join .Config.Cmd " "}}' `+name))
	shell(t, folder, fmt.Sprintf("%s --detach --name %s %[2]s %s", run, name, serve))

	env := []string{"MUSTER_SERVER=" + address, "MUSTER_TOKEN=" + token}
	shell(t, folder, "./muster init")
	worker := testproc.Start(t, env, filepath.Join(folder, "muster"), "worker", "run", "--jobs", filepath.Join(folder, "jobs.yaml"))
	expect.Eventually(t, "the worker has joined", func() bool { return strings.Contains(worker.Output(), "joined") })
	shell(t, folder, "./muster job submit greet line=you --id first --wait --timeout 1m && podman restart "+name, env...)
	expect.Eventually(t, "the worker has joined again", func() bool { return strings.Count(worker.Output(), "joined") > 1 })
	expect.Equal(t, shell(t, folder, "./muster job logs first", env...), "hello, you\n")
}
