//go:build chaos && unix

package chaos

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// BenchmarkTakeover times, at the default timeouts, from a signal to the owner until
// a job that is submitted just after it has completed.
func BenchmarkTakeover(b *testing.B) {
	binary := testproc.Build(b)
	for _, test := range []struct {
		name     string
		replicas int
		signal   syscall.Signal
	}{
		{"admin stops", 1, syscall.SIGTERM}, {"admin is killed", 1, syscall.SIGKILL},
		{"node stops", 3, syscall.SIGTERM}, {"node is killed", 3, syscall.SIGKILL}, {"node hangs", 3, syscall.SIGSTOP},
	} {
		b.Run(test.name, func(b *testing.B) {
			r := newRig(b, binary, test.replicas)
			r.addWorker()
			c := r.connect(r.direct(), patience)
			var took []float64
			for b.Loop() {
				owner := r.admins[awaitAll(b, c, len(r.admins))[1]-'0']
				began := time.Now()
				if owner.Signal(test.signal); test.signal == syscall.SIGTERM {
					// It must not be the one that answers.
					time.Sleep(20 * time.Millisecond)
				}
				runOne(b, c)
				took = append(took, time.Since(began).Seconds())
				if test.signal == syscall.SIGSTOP {
					owner.Kill()
				}
				_ = owner.Wait()
				owner.Start()
			}
			slices.Sort(took)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(took[len(took)/2], "median-s")
			b.ReportMetric(took[len(took)-1], "worst-s")
		})
	}
}

func runOne(t testing.TB, c *client.Client) {
	receipt := expect.Must(c.Submit(t.Context(), client.NewJob{Type: "plain"}))
	expect.Equal(t, expect.Must(c.Wait(t.Context(), receipt.ID)).State, client.Completed)
}

// awaitAll returns the owner's name, once every admin is back.
func awaitAll(t testing.TB, c *client.Client, admins int) string {
	expect.Eventually(t, "every admin and replica is back", func() bool {
		status := expect.Must(c.Status(t.Context()))
		return len(status.Admins) == admins && len(status.Warnings) == 0
	})
	runOne(t, c)
	return expect.Must(c.QueueInfo(t.Context())).Owner
}
