package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

// saying is a type whose jobs give a word as their result, once the gate is open if their id is "gated".
func saying(name, word string, retries int) string {
	return fmt.Sprintf(`  %s:
    run: echo $$ >> runs; until [ $MUSTER_JOB_ID != gated -o -e gate ]; do sleep 0.02; done; echo '"%s"' > "$MUSTER_RESULT"
    policy: {retry_limit: %d}
`, name, word, retries)
}

func (s *site) write(name, text string) {
	expect.NoError(s.t, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
}

func (s *site) awaitReloadError(c *client.Client, part string) {
	s.t.Helper()
	expect.Eventually(s.t, "the worker's reload error is "+part, func() bool {
		text := expect.Must(c.Workers(s.t.Context()))[0].ReloadError
		return strings.Contains(text, part) && (text == "") == (part == "")
	})
}

func TestHUPReloadsAllFilesOrNoneAndLeavesRunningWorkAlone(t *testing.T) {
	const service = "  service: {kind: service, run: 'echo $$ >> runs; sleep 600', health: {run: 'true'}}\n"
	s, ctx := newSiteWith(t, "types:\n"+saying("a", "old", 1)+service), t.Context()
	s.write("more.yaml", "queues: {default: {}}\ntypes:\n"+saying("gone", "old", 0))
	s.embeddingAdmin()
	w := s.serve("echo 'types: {piped: {run: \"true\"}}' > piped; exec muster worker run --server $ADDRESS --slots=2 --jobs jobs.yaml --jobs more.yaml --jobs - < piped 2> log")
	c := s.client()
	expect.Must(c.SubmitBatch(ctx, []client.NewJob{{Type: "a", ID: "gated"}, {Type: "service", ID: "service"}}))
	s.awaitRuns(2)
	expect.Must(c.SetType(ctx, "a", client.Settings{"retry_limit": "5"}))

	s.write("jobs.yaml", "types:\n"+saying("a", "new", 2)+service)
	s.write("more.yaml", "types:\n  added:\n    rnu: x\n")
	w.signalGroup(syscall.SIGHUP)
	s.awaitReloadError(c, `more.yaml:3: unknown key "rnu"`)
	s.awaitLog("more.yaml:3")
	expect.Equal(t, resultOf(t, c, client.NewJob{Type: "a"}), `"old"`)

	s.write("more.yaml", "types:\n"+saying("added", "new", 0))
	w.signalGroup(syscall.SIGHUP)
	s.awaitReloadError(c, "")
	expect.Equal(t, resultOf(t, c, client.NewJob{Type: "a"})+resultOf(t, c, client.NewJob{Type: "added"})+resultOf(t, c, client.NewJob{Type: "piped"}), `"new""new"`)
	s.awaitLog("muster type set a retry_limit:=null")
	expect.Contains(t, s.file("log"), "added=[added] changed=[a] removed=[gone]", "`muster apply more.yaml` applies that part")

	for range 200 {
		expect.NoError(t, w.Process.Signal(syscall.SIGHUP))
	}
	s.openGate()
	expect.Equal(t, string(expect.Must(c.Wait(ctx, "gated")).Result), `"old"`)
	running := expect.Must(c.Job(ctx, "service"))
	expect.Equal(t, fmt.Sprint(running.State, " ", len(running.Attempts), " ", len(s.runs())), "running 1 5")
	w.signalGroup(syscall.SIGHUP, syscall.SIGTERM)
	expect.NoError(t, w.Wait())
	expect.Equal(t, strings.Count(s.file("log"), "hides a default"), 1)
}

func TestHUPDuringTheStartIsKeptForWhenTheWorkerRuns(t *testing.T) {
	s := newSiteWith(t, `programs:
  slow:
    run: |
      echo $$ >> runs; until [ -e gate ]; do sleep 0.02; done
      read -r request < "$MUSTER_REQUESTS"; id=${request#*:}
      echo "{\"id\":${id%%,*},\"result\":{\"types\":{\"t$(wc -l < runs)\":{}}}}" > "$MUSTER_REPLIES"
`)
	dev := s.serve("exec $DEV --watch=false 2> log")
	s.awaitRuns(1)
	dev.signalGroup(syscall.SIGHUP)
	s.openGate()
	s.awaitLog("added=[t2] removed=[t1]")
}

func TestDevReloadsAChangedFileAndGivesNewTypesItsSettings(t *testing.T) {
	s := newSiteWith(t, "types:\n"+saying("a", "old", 0))
	s.serve("exec $DEV --set retry_limit=4 2> log")
	s.awaitLog("ready")
	c := s.client()
	s.write("jobs.yaml", "types:\n")
	s.awaitReloadError(c, "jobs.yaml:1: the file has no job types")
	s.write("jobs.yaml", "types:\n"+saying("b", "new", 0))
	expect.Equal(t, resultOf(t, c, client.NewJob{Type: "b"}), `"new"`)
	expect.Eventually(t, "b has the setting", func() bool { return expect.Must(c.Type(t.Context(), "b")).Revision > 0 })
}
