//go:build browser

package browser

import (
	"context"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
)

func TestTheSubmitFormSaysWhatIsWrongWithARequest(t *testing.T) {
	b := newSite(t).open("/submit?type=slow")
	for _, test := range [][3]string{{"cpus", "2,5", "not a number"}, {"memory", "16", "write 16MiB or 16GiB"}, {"resources", "licence", "NAME=N"}, {"resources", "gpu=1", "give it as gpus"}} {
		b.fill(test[0], test[1])
		b.press("Submit")
		b.sees("form", test[2])
		expect.Equal(t, b.has(`[name="`+test[0]+`"][aria-invalid]`), true)
		b.fill(test[0], " ")
	}
}

func TestAJobsRequestShowsOnItsWorkerAndTenantAndBesideWhatItUsed(t *testing.T) {
	s, end := newSite(t), make(chan struct{})
	w := s.NewWorker(worker.Config{ID: "w2", CPUs: 8, Memory: 64 << 30, Resources: map[string]int{"licence": 2}})
	worker.Handle(w, "render", func(ctx context.Context, job *worker.Job[struct{}]) (struct{}, error) {
		job.ReportUsage(worker.Usage{PeakMemory: 3 << 29, CPUTime: 4 * time.Second})
		select {
		case <-end:
		case <-ctx.Done():
		}
		return struct{}{}, nil
	})
	s.Run(w)

	b := s.open("/submit?type=render")
	for name, text := range map[string]string{"cpus": "2.5", "memory": "16GiB", "resources": "licence=1"} {
		b.fill(name, text)
	}
	b.press("Submit")
	b.sees(".facts", "CPUs on each2.5Memory on each16 GiBResources on eachlicence=1")
	b.sees(".usage", "Memory: asked for 16 GiB")
	s.open("/workers").sees(`[aria-label="w2"] .facts`, "CPUs2.5 of 8Memory16 GiB of 64 GiBResource licence1 of 2")
	s.open("/tenants/default").sees(".facts", "CPUs2.5Memory16 GiBResourceslicence=1")
	s.open("").sees(`[aria-label="Tenants"] tbody`, "16 GiB")
	close(end)
	b.sees(".usage", "CPUs: asked for 2.5, used 4 s of CPU time")
	b.sees(".usage", "Memory: asked for 16 GiB, used 1.5 GiB at the peak")
}
