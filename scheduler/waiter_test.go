package scheduler_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
)

func TestWaiterKnowsEveryEndThoughRetentionKeepsOneJob(t *testing.T) {
	t.Parallel()
	ctx, m := t.Context(), mustertest.Start(t)
	expect.Must(m.Client.SetQueue(ctx, client.Settings{"max_finished": 1}))
	echo(m, "")
	jobs := make([]client.NewJob, 6000)
	for i := range jobs {
		jobs[i] = client.NewJob{Type: "a", Payload: i}
	}
	jobs[7].Payload = false
	waiter := m.Client.NewWaiter(true)
	defer waiter.Close()
	receipts := expect.Must(waiter.SubmitBatch(ctx, jobs))
	waiter.Add("unknown")
	expect.NoError(t, waiter.Wait(ctx))
	for i, receipt := range receipts {
		job, want := waiter.Job(receipt.ID), fmt.Sprint("completed ", i)
		if i == 7 {
			want = "failed told to fail"
		}
		expect.Equal(t, fmt.Sprint(job.State, " ", string(job.Result), job.Error), want)
	}
	expect.Equal(t, waiter.Job("unknown").State, "")
	expect.Equal(t, expect.Must(m.Client.QueueInfo(ctx)).Jobs.Finished(), 1)
}

func TestWaiterGoesOnUnderANewOwner(t *testing.T) {
	ctx, join := t.Context(), joiner(t)
	first := join("first")
	expect.Must(first.Client.SetQueue(ctx, client.Settings{"max_finished": 1}))
	second := join("second")
	waiter := second.Client.NewWaiter(false)
	defer waiter.Close()
	expect.Must(waiter.SubmitBatch(ctx, []client.NewJob{{Type: "a", ID: "early", Delay: time.Hour}, {Type: "a", ID: "late", Delay: time.Hour}}))
	expect.NoError(t, second.Client.CancelWithReason(ctx, "no need", "early"))
	expect.Eventually(t, "the first end is known", func() bool { return waiter.Job("early").State == client.Canceled })

	expect.NoError(t, first.Admin.Close())
	expect.NoError(t, second.Client.CancelWithReason(ctx, "nor this", "late"))
	expect.NoError(t, waiter.Wait(ctx))
	expect.Contains(t, waiter.Job("early").Error+waiter.Job("late").Error, "no need", "nor this")
}

func TestJobThatIsRetriedDuringAWaitIsWaitedForAgain(t *testing.T) {
	t.Parallel()
	ctx, m := t.Context(), mustertest.Start(t)
	waiter := m.Client.NewWaiter(true)
	defer waiter.Close()
	expect.Must(waiter.SubmitBatch(ctx, []client.NewJob{{Type: "a", ID: "j", Payload: 7}}))
	expect.NoError(t, m.Client.Cancel(ctx, "j"))
	expect.NoError(t, waiter.Wait(ctx))
	expect.Equal(t, waiter.Job("j").State, client.Canceled)
	expect.NoError(t, m.Client.Retry(ctx, "j"))
	echo(m, "")
	expect.NoError(t, waiter.Wait(ctx))
	expect.Equal(t, string(waiter.Job("j").Result), "7")
}
