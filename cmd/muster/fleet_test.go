//go:build unix

package main

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

const fleetJobs = `types:
  sum: {run: [gangsum]}
  slowsum: {run: [gangsum, slowly]}
  web:
    kind: service
    run: [tinyhttpd, "{{SERVICE_HOST}}:{{SERVICE_PORT}}"]
    health: {http: /}
    policy: {retry_backoff: 10ms}
`

func (s *site) awaitJob(c *client.Client, id, what string, met func(client.Job) bool) (job client.Job) {
	s.t.Helper()
	expect.Eventually(s.t, id+" "+what, func() bool {
		job = expect.Must(c.Job(s.t.Context(), id))
		return met(job)
	})
	return job
}

// awaitEndpoint waits for that of an attempt that started after some time.
func (s *site) awaitEndpoint(c *client.Client, id string, since time.Time) client.Job {
	s.t.Helper()
	return s.awaitJob(c, id, "has an endpoint", func(job client.Job) bool { return job.Endpoint != "" && latest(job).StartedAt.After(since) })
}

func latest(job client.Job) client.Attempt { return job.Attempts[len(job.Attempts)-1] }

func (s *site) log(c *client.Client, id string) string {
	var log strings.Builder
	expect.NoError(s.t, c.Logs(s.t.Context(), id, &log))
	return log.String()
}

func (s *site) get(url string) (status int, body string) {
	response, err := http.DefaultClient.Do(expect.Must(http.NewRequestWithContext(s.t.Context(), http.MethodGet, url, nil)))
	expect.NoError(s.t, err)
	defer response.Body.Close()
	return response.StatusCode, string(expect.Must(io.ReadAll(response.Body)))
}

func TestAGangOfThreeComputesASumAlsoWithAMemberKilledMidway(t *testing.T) {
	s, ctx := newSiteWith(t, fleetJobs), t.Context()
	s.embeddingAdmin()
	workers := map[string]*testproc.Process{}
	for i := range 4 {
		id := fmt.Sprint("w", i)
		workers[id] = s.worker("--id", id, "--gpus", fmt.Sprintf("%d,%d", 2*i, 2*i+1))
	}
	c := s.client()
	expect.Must(c.Submit(ctx, client.NewJob{Type: "sum", ID: "whole", Nodes: 3, GPUs: 2}))
	whole := expect.Must(c.Wait(ctx, "whole"))
	expect.Equal(t, string(whole.Result)+whole.Error, "6")
	for rank, id := range latest(whole).Members {
		first := 2 * int(id[1]-'0')
		expect.Contains(t, s.log(c, "whole"), fmt.Sprintf("--- attempt 1, rank %d ---\nrank %[1]d of 3 has 6, on GPUs %d,%d, with 127.0.0.1:", rank, first, first+1))
	}

	expect.Must(c.Submit(ctx, client.NewJob{Type: "slowsum", ID: "cut", Nodes: 3}))
	cut := s.awaitJob(c, "cut", "is midway", func(client.Job) bool { return strings.Count(s.log(c, "cut"), "has 6") == 3 })
	victim := expect.Must(c.Job(ctx, cut.ID)).Attempts[0].Worker
	workers[victim].Kill()
	cut = expect.Must(c.Wait(ctx, "cut"))
	expect.Equal(t, string(cut.Result)+cut.Error, "6")
	expect.Equal(t, len(cut.Attempts) == 2 && !slices.Contains(latest(cut).Members, victim), true)
}

func TestAServiceRestartsOutlastsItsAdminAndMovesWithItsPortReclaimed(t *testing.T) {
	s, ctx := newSiteWith(t, fleetJobs), t.Context()
	admin, port := s.embeddingAdmin(), strings.TrimPrefix(testproc.FreeAddress(), "127.0.0.1:")
	workers := map[string]*testproc.Process{"w1": s.worker("--id=w1", "--ports", port), "w2": s.worker("--id=w2", "--ports", port)}
	c, since := s.client(), time.Now()
	expect.Must(c.Submit(ctx, client.NewJob{Type: "web", ID: "web"}))
	endpoint := s.awaitEndpoint(c, "web", since).Endpoint
	expect.Equal(t, endpoint, "http://127.0.0.1:"+port)

	expect.Must(c.Submit(ctx, client.NewJob{Type: "web", ID: "second"}))
	s.awaitJob(c, "second", "lacks a port", func(job client.Job) bool { return strings.Contains(job.WaitingReason, "no port from "+port) })
	expect.NoError(t, c.Cancel(ctx, "second"))

	_, pid := s.get(endpoint)
	since = time.Now()
	expect.NoError(t, syscall.Kill(expect.Must(strconv.Atoi(pid)), syscall.SIGKILL))
	s.awaitEndpoint(c, "web", since)
	_, pid = s.get(endpoint)
	admin.Kill()
	admin.Start()
	job := s.awaitEndpoint(c, "web", since)
	_, same := s.get(job.Endpoint)
	expect.Equal(t, same, pid)

	since = time.Now()
	workers[latest(job).Worker].Kill()
	moved := s.awaitEndpoint(c, "web", since)
	expect.Equal(t, latest(moved).Worker != latest(job).Worker && moved.Endpoint == endpoint, true)
}
