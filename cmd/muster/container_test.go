//go:build programs && linux

package main

import (
	"archive/tar"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

const containerJobs = `types:
  report:
    <<: &contained {image: %s, container_args: [--network=none]}
    env: {KEY: "{{SECRET:key}}", NAME: "{{payload.name}}"}
    run: |
      echo "40 working" >> "$MUSTER_PROGRESS"; touch made
      echo "in $PWD, key $KEY of ${#KEY}, name $NAME, outside <$OUTSIDE>"
      cat > "$MUSTER_RESULT"
  link:
    <<: *contained
    run: [ln, -s, /etc/hostname, /muster/result.json]
  stubborn:
    <<: *contained
    run: echo started; sleep 600
  late:
    <<: *contained
    run: sleep 600
    policy: {execution_timeout: 2s}
  web:
    kind: service
    <<: *contained
    container_args: [--network=host]
    env: {LISTEN: "{{SERVICE_HOST}}:{{SERVICE_PORT}}"}
    run: echo hello > index.html; exec httpd -f -p "$LISTEN"
    health: {http: /}
`

func podman(t *testing.T, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(context.WithoutCancel(t.Context()), "podman", args...).Output()
	if exit, exited := errors.AsType[*exec.ExitError](err); exited {
		t.Fatalf("podman %v: %s", args, exit.Stderr)
	}
	expect.NoError(t, err)
	return strings.TrimSpace(string(output))
}

// busyboxImage makes an image of its own for a test, from the busybox on PATH.
func busyboxImage(t *testing.T, changes ...string) string {
	dir, image := t.TempDir(), "localhost/muster-test-"+strings.ToLower(rand.Text())
	bin := filepath.Join(dir, "root", "bin")
	expect.NoError(t, os.MkdirAll(bin, 0o755))
	expect.NoError(t, os.WriteFile(filepath.Join(bin, "sh"), expect.Must(os.ReadFile(expect.Must(exec.LookPath("busybox")))), 0o755))
	for _, name := range []string{"cat", "dd", "echo", "httpd", "ln", "mkdir", "sleep", "touch"} {
		expect.NoError(t, os.Link(filepath.Join(bin, "sh"), filepath.Join(bin, name)))
	}
	archive := expect.Must(os.Create(filepath.Join(dir, "root.tar")))
	writer := tar.NewWriter(archive)
	expect.NoError(t, errors.Join(writer.AddFS(os.DirFS(filepath.Dir(bin))), writer.Close(), archive.Close()))
	args := []string{"import"}
	for _, change := range changes {
		args = append(args, "--change", change)
	}
	podman(t, append(args, archive.Name(), image)...)
	t.Cleanup(func() { podman(t, "rmi", "--force", image) })
	return image
}

func containerWorker(t *testing.T, s *site) *testproc.Process {
	// These options let Podman run where it is itself in a sandbox.
	return testproc.Start(t, []string{"MUSTER_SECRET_KEY=hunter2", "OUTSIDE=leaked"},
		"muster", "worker", "run", "--server", s.address, "--jobs", filepath.Join(s.dir, "jobs.yaml"), "--work-dir", s.dir, "--container-runtime=podman",
		"--container-arg=--runtime=runc", "--container-arg=--ulimit=nofile=1024:1024", "--container-arg=--ulimit=nproc=1024:1024")
}

func TestAContainersOwnProcessesAreMeasured(t *testing.T) {
	// Each dd holds one block while it waits for the pipe to be read.
	const jobs = `types:
  hungry:
    image: %s
    container_args: [--network=none]
    run: for i in 1 2; do dd if=/dev/zero bs=100M count=1 | sleep 3 & done; wait
`
	s := newSiteWith(t, fmt.Sprintf(jobs, busyboxImage(t)))
	s.embeddingAdmin()
	c := s.client()
	containerWorker(t, s)
	receipt := expect.Must(c.Submit(t.Context(), client.NewJob{Type: "hungry"}))
	attempt := expect.Must(c.Wait(t.Context(), receipt.ID)).Attempts[0]
	if attempt.PeakMemory < 200<<20 || attempt.PeakMemory > 220<<20 {
		t.Fatalf("the peak is %d bytes, and should be about 200MiB", attempt.PeakMemory)
	}
}

const imageJobs = `types:
  script:
    <<: &contained {image: %s, container_args: [--network=none]}
    run: exit 3
  quick:
    <<: *contained
    run: [hello]
  models:
    <<: *contained
    env: {CACHE: "{{MODEL_CACHE}}"}
    run: set -e; echo more >> "$CACHE/warmed/file"; mkdir "$CACHE/warmed/$MUSTER_JOB_ID"; touch "$CACHE/$MUSTER_JOB_ID"
  polite:
    <<: *contained
    run: trap 'echo asked; touch "$CACHE/asked"; exit' TERM; echo started; sleep 600 & wait
    env: {CACHE: "{{MODEL_CACHE}}"}
`

func TestAContainerWithAnEntrypointAndAUserRunsScriptsWritesModelsAndKeepsItsLog(t *testing.T) {
	s, ctx := newSiteWith(t, fmt.Sprintf(imageJobs, busyboxImage(t, `ENTRYPOINT ["/bin/echo", "entry"]`, "USER 1000"))), t.Context()
	cache := filepath.Join(s.dir, "models")
	warm := func(folder string) {
		expect.NoError(t, os.MkdirAll(filepath.Join(cache, folder), 0o777))
		expect.NoError(t, os.WriteFile(filepath.Join(cache, folder, "file"), nil, 0o666))
	}
	warm("warmed")
	s.embeddingAdmin()
	containerWorker(t, s)
	c := s.client()
	submit := func(kind string) string { return expect.Must(c.Submit(ctx, client.NewJob{Type: kind})).ID }
	expect.Contains(t, expect.Must(c.Wait(ctx, submit("script"))).Error, "exit status 3")

	expect.Equal(t, expect.Must(c.Wait(ctx, submit("models"))).Error, "")
	expect.NoError(t, os.RemoveAll(filepath.Join(cache, "warmed")))
	warm("warmed")
	expect.Equal(t, expect.Must(c.Wait(ctx, submit("models"))).Error, "")
	expect.Equal(t, expect.Must(os.Stat(cache)).Mode()&0o002, 0)

	polite := submit("polite")
	s.awaitJob(c, polite, "has started", func(client.Job) bool { return strings.Contains(s.log(c, polite), "started") })
	expect.NoError(t, c.Cancel(ctx, polite))
	expect.Eventually(t, "it was asked to stop", func() bool {
		_, err := os.Stat(filepath.Join(cache, "asked"))
		return err == nil
	})

	// About one log in thirty was lost when Podman relayed them.
	var quick []string
	for range 150 {
		quick = append(quick, submit("quick"))
	}
	for _, id := range quick {
		expect.Equal(t, expect.Must(c.Wait(ctx, id)).Error+s.log(c, id), "entry hello\n")
	}
}

func TestAContainerGetsItsJobAndIsGoneHoweverItEnds(t *testing.T) {
	image := busyboxImage(t)
	s, ctx := newSiteWith(t, fmt.Sprintf(containerJobs, image)), t.Context()
	s.embeddingAdmin()
	worker := containerWorker(t, s)
	c := s.client()
	run := func(kind string) client.Job {
		return expect.Must(c.Wait(ctx, expect.Must(c.Submit(ctx, client.NewJob{Type: kind, ID: kind, Payload: map[string]string{"name": "a b"}})).ID))
	}
	gone := func() bool { return podman(t, "ps", "--all", "--quiet", "--filter", "ancestor="+image) == "" }
	startStubborn := func(id string) {
		expect.Must(c.Submit(ctx, client.NewJob{Type: "stubborn", ID: id}))
		s.awaitJob(c, id, "has started", func(client.Job) bool { return strings.Contains(s.log(c, id), "started") })
		expect.Equal(t, gone(), false)
	}

	report := run("report")
	expect.Equal(t, string(report.Result)+report.Error, `{"name":"a b"}`)
	expect.Contains(t, s.log(c, "report"), "in /workspace, key *** of 7, name a b, outside <>")
	expect.Contains(t, run("link").Error, "not a regular file")
	expect.Contains(t, run("late").Error, "timed out")
	startStubborn("canceled")
	expect.NoError(t, c.Cancel(ctx, "canceled"))
	expect.Eventually(t, "the containers are gone", gone)

	expect.Must(c.Submit(ctx, client.NewJob{Type: "web", ID: "web"}))
	_, page := s.get(s.awaitEndpoint(c, "web", time.Time{}).Endpoint)
	expect.Equal(t, page, "hello\n")
	startStubborn("left")
	worker.Kill()
	expect.NoError(t, c.Cancel(ctx, "left", "web"))
	expect.Equal(t, gone(), false)
	worker.Start()
	expect.Eventually(t, "the restarted worker has cleared up", gone)
}
