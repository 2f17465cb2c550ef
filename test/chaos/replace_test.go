//go:build chaos && unix

package chaos

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

func TestNodeWithANewDiskTakesItsOldPlace(t *testing.T) {
	t.Parallel()
	r, ctx := newRig(t, testproc.Build(t), 3), t.Context()
	c := r.connect(r.direct(), 40*time.Second)
	expect.Must(c.Submit(ctx, client.NewJob{Type: "plain", ID: "kept"}))

	expect.Eventually(t, "its admin is ready", func() bool { return strings.Contains(r.nodes[0].Output(), " ready ") })
	r.nodes[0].Kill()
	expect.Eventually(t, "status warns", func() bool {
		return strings.Contains(fmt.Sprint(expect.Must(c.Status(ctx)).Warnings), "down or behind")
	})
	for _, entry := range expect.Must(os.ReadDir(r.dataDirs[0])) {
		expect.NoError(t, os.RemoveAll(filepath.Join(r.dataDirs[0], entry.Name())))
	}
	r.nodes[0].Start()
	expect.Eventually(t, "its admin is ready again", func() bool { return strings.Count(r.nodes[0].Output(), " ready ") == 2 })
	expect.Eventually(t, "status no longer warns", func() bool { return len(expect.Must(c.Status(ctx)).Warnings) == 0 })

	// The new disk is now needed for a majority.
	r.nodes[1].Kill()
	expect.Equal(t, expect.Must(c.Submit(ctx, client.NewJob{Type: "plain", ID: "kept"})).Duplicate, true)
	_, err := c.Submit(ctx, client.NewJob{Type: "plain"})
	expect.NoError(t, err)

	r.nodes[2].Kill()
	impatient := r.connect(r.servers[0], time.Second)
	expect.Eventually(t, "a refusal names the quorum", func() bool {
		_, err := impatient.Submit(ctx, client.NewJob{Type: "plain"})
		return strings.Contains(fmt.Sprint(err), "quorum")
	})
}
