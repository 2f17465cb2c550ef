//go:build unix

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

const faultJobs = `types:
  note:
    run: echo "$MUSTER_JOB_ID" >> runs
  gated:
    run: echo "$MUSTER_JOB_ID" >> runs; until [ -e gate ]; do sleep 0.05; done; echo '"kept"' > "$MUSTER_RESULT"
  tree:
    run: trap '' TERM; sleep 600 & echo $! >> runs; (sleep 600 & echo $! >> runs); echo $$ >> runs; wait
  leaver:
    run: sleep 600 & echo $! >> runs
`

// A site is a folder with a job file, and the address of its server.
type site struct {
	t            *testing.T
	dir, address string
}

func newSite(t *testing.T) *site { return newSiteWith(t, faultJobs) }

func newSiteWith(t *testing.T, jobs string) *site {
	t.Parallel()
	s := &site{t, t.TempDir(), testproc.FreeAddress()}
	expect.NoError(t, os.WriteFile(filepath.Join(s.dir, "jobs.yaml"), []byte(jobs), 0o600))
	return s
}

func (s *site) admin(flags ...string) *testproc.Process {
	return testproc.Start(s.t, nil, append([]string{"muster", "admin", "serve", "--http-listen=", "--worker-timeout=5s"}, flags...)...)
}

func (s *site) embeddingAdmin() *testproc.Process {
	return s.admin("--nats-listen", s.address, "--data-dir", filepath.Join(s.dir, "data"))
}

func (s *site) worker(flags ...string) *testproc.Process {
	return testproc.Start(s.t, nil, append([]string{"muster", "worker", "run", "--server", s.address, "--jobs", filepath.Join(s.dir, "jobs.yaml")}, flags...)...)
}

func (s *site) client() (c *client.Client) {
	expect.Eventually(s.t, "the server is up", func() bool {
		c, _ = client.Connect(client.Config{Server: s.address})
		return c != nil
	})
	s.t.Cleanup(c.Close)
	return c
}

func (s *site) runs() []string {
	text, _ := os.ReadFile(filepath.Join(s.dir, "runs"))
	return strings.Fields(string(text))
}

func (s *site) awaitRuns(n int) {
	s.t.Helper()
	expect.Eventually(s.t, fmt.Sprint(n, " runs are noted"), func() bool { return len(s.runs()) >= n })
}

func TestTenThousandJobsCompleteWhileTheAdminAndAWorkerAreKilled(t *testing.T) {
	const slots = 4
	jobs := 10_000
	if testing.Short() {
		jobs = 1000
	}
	s, ctx := newSite(t), t.Context()
	flags := []string{"--slots", fmt.Sprint(slots), "--log-level=warn"}
	victim, admin := s.worker(flags...), s.embeddingAdmin()
	s.worker(flags...)
	s.worker(flags...)

	c, submitted := s.client(), make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < jobs && err == nil; i++ {
			_, err = c.Submit(ctx, client.NewJob{Type: "note"})
		}
		submitted <- err
	}()
	kills := []*testproc.Process{admin, victim, admin, victim, admin}
	for i, p := range kills {
		s.awaitRuns(jobs/100 + i*jobs/5)
		p.Kill()
		p.Start()
	}
	expect.NoError(t, <-submitted)
	expect.NoError(t, c.WaitIdle(ctx))

	ran := map[string]bool{}
	for _, id := range s.runs() {
		ran[id] = true
	}
	expect.Equal(t, int(expect.Must(c.QueueInfo(ctx)).Jobs.Completed), jobs)
	expect.Equal(t, len(ran), jobs)
	// Only what the killed worker held may have run twice.
	repeats := len(s.runs()) - jobs
	t.Logf("%d attempts were repeated", repeats)
	expect.Equal(t, repeats <= 2*slots, true)
}

func TestResultIsKeptThoughNoAdminRunsAndTheWorkerThenExits(t *testing.T) {
	s, ctx := newSite(t), t.Context()
	s.embeddingAdmin()
	c := s.client()
	expect.NoError(t, c.StopAdmin(ctx, expect.Must(c.Status(ctx)).Admins[0].Name))
	admin, worker := s.admin("--nats-url", s.address, "--name=outside"), s.worker()
	id := expect.Must(c.Submit(ctx, client.NewJob{Type: "gated"})).ID
	s.awaitRuns(1)

	admin.Kill()
	expect.NoError(t, os.WriteFile(filepath.Join(s.dir, "gate"), nil, 0o600))
	worker.Signal(syscall.SIGTERM)
	expect.NoError(t, worker.Wait())
	admin.Start()
	expect.Equal(t, string(expect.Must(c.Wait(ctx, id)).Result), `"kept"`)
	expect.Equal(t, len(s.runs()), 1)
}

func TestJobThatEndsWhileTheServerIsDownDoesNotRunAgain(t *testing.T) {
	s, ctx := newSite(t), t.Context()
	admin, worker, c := s.embeddingAdmin(), s.worker(), s.client()
	id := expect.Must(c.Submit(ctx, client.NewJob{Type: "gated"})).ID
	s.awaitRuns(1)
	admin.Kill()
	expect.NoError(t, os.WriteFile(filepath.Join(s.dir, "gate"), nil, 0o600))
	expect.Eventually(t, "the job has ended", func() bool { return strings.Contains(worker.Output(), "attempt done") })
	admin.Start()
	expect.Equal(t, string(expect.Must(c.Wait(ctx, id)).Result), `"kept"`)
	expect.Equal(t, len(s.runs()), 1)
}

func TestNoProcessOutlivesItsJobOrItsWorker(t *testing.T) {
	for name, test := range map[string]struct {
		kind      string
		processes int
		end       func(*client.Client, *testproc.Process) error
	}{
		"cancel": {"tree", 3, func(c *client.Client, _ *testproc.Process) error { return c.Cancel(t.Context(), "j") }},
		"exit":   {"leaver", 1, func(c *client.Client, _ *testproc.Process) error { return c.WaitIdle(t.Context()) }},
		"SIGKILL": {"tree", 3, func(_ *client.Client, worker *testproc.Process) error {
			worker.Kill()
			return nil
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.embeddingAdmin()
			worker, c := s.worker(), s.client()
			expect.Must(c.Submit(t.Context(), client.NewJob{Type: test.kind, ID: "j"}))
			s.awaitRuns(test.processes)
			expect.NoError(t, test.end(c, worker))
			for _, pid := range s.runs() {
				expect.Eventually(t, "process "+pid+" is gone", func() bool { return !alive(pid) })
			}
		})
	}
}

// alive takes a zombie for dead, since in a container nothing may reap it.
func alive(pid string) bool {
	stat, _ := os.ReadFile("/proc/" + pid + "/stat")
	number := expect.Must(strconv.Atoi(pid))
	return syscall.Kill(number, 0) == nil && !strings.Contains(string(stat), ") Z ")
}
