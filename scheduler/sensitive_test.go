//go:build unix

package scheduler_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/command"
)

// The value has a quote, so that each program spells it differently. Every spelling has the mark.
const (
	plantedMark = "Zq7marker"
	planted     = "it's " + plantedMark
)

// The value has to get to the owner, and from there to the workers.
var carriesConfig = regexp.MustCompile(`\.(api\.type_set|execute|detect)\.`)

const leakyFile = `
types:
  shell:
    version: %d
    config:
      pw: {type: string, default: none, sensitive: %t}
    env: {PW: "{{config.pw}}"}
    policy: {retry_limit: 0, detection_interval: 1h}
    detect:
      run: set -x; echo "found $PW"
    run: |
      echo "50 $PW" > "$MUSTER_PROGRESS"
      if grep -q fail; then set -x; test "$PW" = x; else echo "\"$PW\"" | tee "$MUSTER_RESULT"; fi
`

// leakyWorker prints the value in every way that it can. One that is rolled back does not know that it is sensitive.
func leakyWorker(g *guarded, logger *slog.Logger, rolledBack bool) (stop func()) {
	version := map[bool]uint32{false: 1, true: 2}[rolledBack]
	w := worker.New(worker.Config{Server: g.Admin.NATSURL(), Token: g.tokens[access.Worker], Logger: logger})
	file := filepath.Join(g.t.TempDir(), "jobs.yaml")
	expect.NoError(g.t, os.WriteFile(file, fmt.Appendf(nil, leakyFile, version, !rolledBack), 0o600))
	expect.Must(command.Load(file))[0].Register(w)

	w.Describe("go", worker.Descriptor{
		Version: version, Policy: map[string]string{"retry_limit": "0", "detection_interval": "1h"},
		WorkerForm: []worker.Section{{Fields: []worker.Field{{Name: "pw", Type: worker.String, Default: "none", Sensitive: !rolledBack}}}},
	})
	worker.Handle(w, "go", func(_ context.Context, job *worker.Job[json.RawMessage]) (map[string]string, error) {
		pw := job.Config.String("pw")
		job.Progress(50, pw)
		job.Logger().Info(pw, "pw", pw)
		fmt.Fprint(job.Log(), pw[:len(pw)/2])
		fmt.Fprintln(job.Log(), pw[len(pw)/2:])
		switch string(job.Payload) {
		case `"fail"`:
			return nil, fmt.Errorf("cannot log in with %q", pw)
		case `"panic"`:
			panic(pw)
		}
		return map[string]string{pw: pw}, nil
	})
	worker.Detect(w, "go", func(_ context.Context, d *worker.Detection, propose func(worker.Proposal[string]) error) error {
		pw := d.Config.String("pw")
		fmt.Fprintln(d.Log, pw)
		return fmt.Errorf("%s: %w", pw, propose(worker.Proposal[string]{Payload: pw, DedupeKey: pw, Summary: pw}))
	})
	stop = g.Run(w)
	for _, name := range []string{"shell", "go"} {
		expect.Eventually(g.t, "the type is described", func() bool {
			_, reply := g.http(g.tokens[access.Viewer], "GET", "/api/v1/queues/default/types/"+name, "")
			return strings.Contains(reply, fmt.Sprintf(`"version":%d`, version))
		})
	}
	return stop
}

func TestAPlantedSensitiveValueIsInNoOutputStreamBucketOrLog(t *testing.T) {
	log := &logbook{}
	logger := slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	g, ctx := newGuarded(t, scheduler.Config{Logger: logger}), t.Context()
	const queue = "/api/v1/queues/default"
	seen := map[string]string{}
	call := func(method, path, body string) {
		status, reply := g.http(g.tokens[access.Operator], method, path, body)
		if seen[method+" "+path] += reply; status >= 300 {
			t.Fatalf("%s %s gave %d: %s", method, path, status, reply)
		}
	}
	tap := expect.Must(g.raw(g.tokens[access.Operator]).SubscribeSync("muster.>"))

	for _, rolledBack := range []bool{false, true} {
		stop := leakyWorker(g, logger, rolledBack)
		for _, name := range []string{"shell", "go"} {
			if !rolledBack {
				call("PATCH", queue+"/types/"+name, fmt.Sprintf(`{"settings": {"config.pw": %q}}`, planted))
			}
			for _, payload := range []string{"fail", "panic", "pass"} {
				expect.Must(g.Client.Wait(ctx, expect.Must(g.Client.Submit(ctx, client.NewJob{Type: name, Payload: payload})).ID))
			}
			call("POST", queue+"/types/"+name+"/detect", `{}`)
			call("POST", queue+"/types/"+name+"/detect", `{"execute": true}`)
			call("POST", queue+"/wait", `{"wait": "1m"}`)
			call("GET", queue+"/types/"+name, "")
			call("GET", queue+"/types/"+name+"/runs", "")
		}
		stop()
	}
	ids := expect.Must(g.Client.IDs(ctx, client.Filter{}))
	for _, id := range ids {
		call("GET", queue+"/jobs/"+id, "")
		call("GET", queue+"/jobs/"+id+"/logs", "")
		seen["job logs"] += seen["GET "+queue+"/jobs/"+id+"/logs"]
	}
	for _, path := range []string{"", "/jobs", "/types", "/workers", "/events?limit=1000", "/overview", "/metrics"} {
		call("GET", queue+path, "")
	}
	call("GET", "/api/v1/status", "")
	call("GET", "/metrics", "")
	call("DELETE", queue+"/types/go?dry_run=true", "")

	streams := expect.Must(jetstream.New(g.raw(g.tokens[access.Operator])))
	expect.Eventually(t, "history and the view have caught up", func() bool {
		readStreams(t, streams, seen)
		return strings.Count(seen["KV_muster-default"], `"finished_at"`) >= len(ids) && strings.Contains(seen["MUSTER_HISTORY_default"], ids[0])
	})
	for waiting, _, _ := tap.Pending(); waiting > 0; waiting-- {
		if msg := expect.Must(tap.NextMsgWithContext(ctx)); !carriesConfig.MatchString(msg.Subject) {
			seen["messages"] += string(msg.Data)
		}
	}
	seen["the logs of admin and workers"] = log.String()

	for place, text := range seen {
		if at := strings.Index(text, plantedMark); at >= 0 {
			t.Errorf("%s has the value: %q", place, text[max(at-100, 0):at+len(plantedMark)])
		}
	}
	for _, place := range []string{"job logs", "messages", "the logs of admin and workers", "GET " + queue + "/events?limit=1000", "KV_muster-default", "MUSTER_LOGS", "MUSTER_JOURNAL_default", "MUSTER_HISTORY_default"} {
		if !strings.Contains(seen[place], "***") {
			t.Errorf("%s has nothing masked, so the search of it shows nothing", place)
		}
	}
}

// readStreams leaves out the saved config, which is the one place that must have the value.
func readStreams(t *testing.T, streams jetstream.JetStream, into map[string]string) {
	for name := range streams.StreamNames(t.Context()).Name() {
		stream := expect.Must(streams.Stream(t.Context(), name))
		var text strings.Builder
		for sequence := stream.CachedInfo().State.FirstSeq; sequence <= stream.CachedInfo().State.LastSeq; sequence++ {
			msg, err := stream.GetMsg(t.Context(), sequence)
			if err != nil {
				expect.Error(t, err, jetstream.ErrMsgNotFound)
				continue
			}
			if commit := (&pb.Commit{}); strings.Contains(name, "JOURNAL") && wire.Decode(msg.Data, commit) == nil {
				for _, record := range commit.Types {
					record.Values = nil
				}
				msg.Data = expect.Must(proto.Marshal(commit))
			}
			fmt.Fprintf(&text, "%s %v %s\n", msg.Subject, msg.Header, msg.Data)
		}
		into[name] = text.String()
	}
}
