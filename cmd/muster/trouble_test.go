//go:build unix

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	pb "github.com/muster/muster/proto/muster/v1"
)

const troubleJobs = `types:
  plain: {run: [tool]}
  chosen: {run: ["{{payload.program}}"]}
  configured: {run: ["{{config.program}}"], config: {program: {default: no-such}}}
  dies: {run: 'echo $$ >> runs; exec sleep 600'}
  fails: {run: 'echo $$ >> runs; until [ -e gate ]; do sleep 0.02; done; sleep 0.2; exit 3'}
  saves:
    run: ./save.sh; true
    stop_timeout: 10m
`

func (s *site) script(name, text string) {
	expect.NoError(s.t, os.MkdirAll(filepath.Dir(filepath.Join(s.dir, name)), 0o700))
	expect.NoError(s.t, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o700))
}

func (s *site) workerWith(id string, env ...string) *testproc.Process {
	return testproc.Start(s.t, env, "muster", "worker", "run", "--server", s.address, "--jobs", filepath.Join(s.dir, "jobs.yaml"), "--id", id, "--slots", "2", "--label", "id="+id)
}

func (s *site) awaitWorkers(c *client.Client, want string) {
	s.t.Helper()
	expect.Eventually(s.t, "the workers are "+want, func() bool {
		var states []string
		for _, w := range expect.Must(c.Workers(s.t.Context())) {
			states = append(states, w.Id+" "+w.State)
		}
		return strings.Join(states, ", ") == want
	})
}

func TestWorkersThatCannotSetUpFailNoJobAndComeBackByThemselves(t *testing.T) {
	s, ctx := newSiteWith(t, troubleJobs), t.Context()
	s.script("bin/tool", "true")
	s.script("temp", "a file, where a folder should be")
	path := "PATH=" + os.Getenv("PATH") + ":" + s.dir
	s.embeddingAdmin()
	s.workerWith("good", path+"/bin")
	s.workerWith("no-temp", path+"/bin", "TMPDIR="+s.dir+"/temp")
	s.workerWith("no-tool", path+"/later")
	c := s.client()
	s.awaitWorkers(c, "good ready, no-temp ready, no-tool ready")
	for _, id := range []string{"no-temp", "no-tool"} {
		expect.Must(c.Submit(ctx, client.NewJob{Type: "plain", ID: id, Require: map[string]string{"id": id}}))
	}
	for _, receipt := range expect.Must(c.SubmitBatch(ctx, slices.Repeat([]client.NewJob{{Type: "plain"}}, 40))) {
		job := expect.Must(c.Wait(ctx, receipt.ID))
		expect.Equal(t, fmt.Sprint(job.State, " ", len(job.Attempts), " ", latest(job).Worker), "completed 1 good")
	}
	s.awaitWorkers(c, "good ready, no-temp resting, no-tool resting")
	for id, cause := range map[string]string{"no-temp": "not a directory", "no-tool": "not found"} {
		s.awaitJob(c, id, "says why it waits", func(job client.Job) bool { return strings.Contains(job.WaitingReason, cause) })
	}

	// A program that the job chose is the job's fault.
	expect.Must(c.Submit(ctx, client.NewJob{Type: "chosen", ID: "typo", Payload: map[string]string{"program": "no-such"}, Require: map[string]string{"id": "good"}}))
	expect.Equal(t, expect.Must(c.Wait(ctx, "typo")).State, client.Failed)
	expect.Equal(t, len(expect.Must(c.Workers(ctx))[0].Troubles), 0)

	expect.NoError(t, os.Remove(filepath.Join(s.dir, "temp")))
	s.script("later/tool", "true")
	expect.Equal(t, fmt.Sprint(expect.Must(c.WaitAll(ctx, []string{"no-temp", "no-tool"}))), "[completed completed]")
	s.awaitWorkers(c, "good ready, no-temp ready, no-tool ready")
}

func TestWorkerStopsRestingOnceItsConfigIsCorrected(t *testing.T) {
	s, ctx := newSiteWith(t, troubleJobs), t.Context()
	s.embeddingAdmin()
	s.workerWith("w")
	c := s.client()
	run := func() client.State {
		return expect.Must(c.Wait(ctx, expect.Must(c.Submit(ctx, client.NewJob{Type: "configured"})).ID)).State
	}
	expect.Equal(t, run(), client.Failed)
	expect.Must(c.SetType(ctx, "configured", client.Settings{"config.program": "true"}))
	expect.Equal(t, run(), client.Completed)
	s.awaitWorkers(c, "w ready")
}

func TestJobThatIsSignaledWithItsWorkerIsHandedBackAndAnotherStillFails(t *testing.T) {
	s, ctx := newSiteWith(t, troubleJobs), t.Context()
	s.embeddingAdmin()
	w, c := s.workerWith("w"), s.client()
	for i, kind := range []string{"dies", "fails"} {
		expect.Must(c.Submit(ctx, client.NewJob{Type: kind, ID: kind}))
		s.awaitRuns(i + 1)
	}
	expect.NoError(t, syscall.Kill(expect.Must(strconv.Atoi(s.runs()[0])), syscall.SIGTERM))
	w.Signal(syscall.SIGTERM)
	s.awaitWorkers(c, "w draining")
	s.script("gate", "")
	expect.NoError(t, w.Wait())
	job := expect.Must(c.Job(ctx, "dies"))
	expect.Equal(t, fmt.Sprint(job.State, " ", len(job.Attempts)), "pending 0")
	expect.Equal(t, expect.Must(c.Job(ctx, "fails")).State, client.Failed)
}

func TestStopTimeoutOfAJobFileReachesTheAdminAndAChildThatSaves(t *testing.T) {
	s, ctx := newSiteWith(t, troubleJobs), t.Context()
	s.script("save.sh", "trap 'echo stopping >> runs; until [ -e gate ]; do sleep 0.02; done; echo saved >> runs; exit' TERM; echo started >> runs; sleep 600 & wait")
	s.embeddingAdmin()
	s.workerWith("w")
	c := s.client()
	expect.Must(c.Submit(ctx, client.NewJob{Type: "saves", ID: "j"}))
	s.awaitRuns(1)
	expect.Equal(t, slices.ContainsFunc(expect.Must(c.Type(ctx, "saves")).Settings, func(s *pb.Setting) bool { return s.Key+s.Value == `stop_timeout"10m"` }), true)
	expect.NoError(t, c.Cancel(ctx, "j"))
	s.awaitRuns(2)
	s.script("gate", "")
	s.awaitRuns(3)
	expect.Equal(t, fmt.Sprint(s.runs()), "[started stopping saved]")
}
