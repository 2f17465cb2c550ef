//go:build chaos && unix

package chaos

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

func TestWhatWasRemovedStaysGoneOnANodeThatMissedIt(t *testing.T) {
	t.Parallel()
	r, ctx := newRig(t, testproc.Build(t), 3), t.Context()
	c := r.connect(r.direct(), time.Minute)
	media := expect.Must(c.In("media"))
	jobsIn := func(c *client.Client) string {
		ids, err := c.IDs(ctx, client.Filter{States: []client.State{client.Pending}})
		expect.NoError(t, err)
		return fmt.Sprint(ids)
	}
	awaitHealth := func() {
		expect.Eventually(t, "status has no warning", func() bool { return len(expect.Must(c.Status(ctx)).Warnings) == 0 })
	}
	restart := func(node int) {
		starts := strings.Count(r.nodes[node].Output(), " ready ")
		r.nodes[node].Start()
		expect.Eventually(t, "its admin is ready again", func() bool { return strings.Count(r.nodes[node].Output(), " ready ") > starts })
		awaitHealth()
	}
	expect.Must(c.SubmitBatch(ctx, []client.NewJob{{Type: "old"}, {Type: "kept", Tenant: "gone"}, {Type: "kept", ID: "kept"}}))
	for i := range 20 {
		expect.Must(media.Submit(ctx, client.NewJob{Type: "plain", ID: fmt.Sprint("old-", i)}))
	}
	for _, node := range r.nodes {
		expect.Eventually(t, "its admin is ready", func() bool { return strings.Contains(node.Output(), " ready ") })
	}

	r.nodes[0].Kill()
	expect.Must(c.RemoveType(ctx, "old", client.Force()))
	expect.Must(c.RemoveTenant(ctx, "gone", client.Force()))
	// A reply that is late for an election or a takeover is asked for again, and the counts are only in the first.
	expect.Eventually(t, "the other two admins serve a queue each", func() bool {
		status, err := c.Status(ctx)
		return err == nil && len(status.Admins) == 2 && len(status.Admins[0].Queues) == 1 && len(status.Admins[1].Queues) == 1 && jobsIn(media) != "[]"
	})
	expect.Equal(t, expect.Must(media.RemoveQueue(ctx, client.Force())).LiveJobs, 20)
	restart(0)
	expect.Equal(t, len(expect.Must(c.Status(ctx)).Queues), 1)
	expect.Eventually(t, "the audit chain has the removal", func() bool {
		for event, err := range c.Events(ctx, client.EventFilter{}) {
			if err == nil && strings.Contains(event.Detail, "removed queue media, with 20 live jobs") {
				return true
			}
		}
		return false
	})

	// The name is used again, and each node in turn is needed for a majority.
	expect.Equal(t, expect.Must(media.Submit(ctx, client.NewJob{Type: "plain", ID: "old-0"})).Duplicate, false)
	for node := range r.nodes[1:] {
		r.nodes[node+1].Kill()
		expect.Equal(t, jobsIn(media)+jobsIn(c), "[old-0][kept]")
		restart(node + 1)
	}
	_, err := c.Type(ctx, "old")
	expect.Error(t, err, client.ErrNotFound)
}
