//go:build programs && linux

package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

func TestAContainersScriptIsStoppedAndAwaitedAsAWhole(t *testing.T) {
	const jobs = `types:
  saver:
    <<: &contained {image: %s, container_args: [--network=none], stdin: none, policy: {retry_limit: 0}}
    run: sh -c 'trap "echo TERM; n=5" TERM; n=999; while [ $n -gt 0 ]; do n=$((n-1)); sleep 0.1; done; echo saved'; echo went on
    policy: {retry_limit: 0, execution_timeout: 5s}
  slow:
    <<: *contained
    run: sh -c 'trap "sleep 12; echo at last; exit" TERM; sleep 1000 & wait' & wait
    policy: {retry_limit: 0, execution_timeout: 5s, stop_timeout: 1m}
  trapper:
    <<: *contained
    run: trap 'sleep 1 && echo kept; exit' TERM; sleep 1000 & wait
    policy: {retry_limit: 0, execution_timeout: 5s}
  leaver:
    <<: *contained
    run: set -eu; cat; (sleep 0.3; echo late) & sleep 1000 & exit 3
  bytes:
    <<: *contained
    run: [echo, "{{payload}}"]
`
	s := newSiteWith(t, fmt.Sprintf(jobs, busyboxImage(t)))
	s.embeddingAdmin()
	c, worker := s.client(), containerWorker(t, s)
	for _, kind := range []string{"slow", "saver", "trapper", "leaver", "bytes"} {
		expect.Must(c.Submit(t.Context(), client.NewJob{Type: kind, Payload: json.RawMessage(`"\udce9"`)}))
	}
	expect.Eventually(t, "all have ended", func() bool { return strings.Count(worker.Output(), "attempt ended") == 5 })
	expect.Contains(t, worker.Output(), `TERM\nsaved"`, "at last", "kept", `exit status 3:\nlate\nmuster: killed a process`, "in the container, sleep", "is not UTF-8")
	expect.Equal(t, strings.Count(worker.Output(), "TERM"), 1)
}
