//go:build programs && linux

package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

func TestAContainerStaysWarmAndDiesWithItsWorker(t *testing.T) {
	const jobs = `types:
  counter:
    image: %s
    container_args: [--network=none]
    env: {KEY: "{{SECRET:key}}"}
    warm: true
    run: |
      while IFS= read -r request; do
        id=${request#*:}; id=${id%%%%,*}; echo "job $id, key $KEY"
        case $request in *hang*) sleep 600;; esac
        echo "{\"id\":$id,\"result\":$id}" > "$MUSTER_REPLIES"
      done < "$MUSTER_REQUESTS"
`
	image := busyboxImage(t, "USER 1000")
	s, ctx := newSiteWith(t, fmt.Sprintf(jobs, image)), t.Context()
	s.embeddingAdmin()
	worker, c := containerWorker(t, s), s.client()
	stopped := func() bool { return podman(t, "ps", "--quiet", "--filter", "ancestor="+image) == "" }
	hang := func(id string) {
		expect.Must(c.Submit(ctx, client.NewJob{Type: "counter", ID: id}))
		s.awaitJob(c, id, "has started", func(client.Job) bool { return strings.Contains(s.log(c, id), "job") })
	}
	for _, n := range []string{"1", "2", "3"} {
		expect.Equal(t, resultOf(t, c, client.NewJob{Type: "counter", ID: n}), n)
		expect.Equal(t, s.log(c, n), "job "+n+", key ***\n")
	}
	hang("hang-1")
	expect.NoError(t, c.Cancel(ctx, "hang-1"))
	expect.Eventually(t, "the container has stopped", stopped)
	hang("hang-2")
	worker.Kill()
	expect.Eventually(t, "the container has stopped", stopped)
}
