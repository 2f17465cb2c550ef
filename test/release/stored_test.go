package release

import (
	"archive/zip"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/audit"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// A stored release is testdata/NAME.zip, which never changes. write_test.go puts these in it.
const (
	dataFolder = "muster-data"
	backupFile = "muster.backup"
	authFile   = "auth.json"
	factsFile  = "facts.json"
)

var workDescriptor = worker.Descriptor{WorkerForm: []worker.Section{{Fields: []worker.Field{{Name: "quality", Type: worker.Integer, Default: 1}}}}}

// facts are what the release that wrote a data directory said was in it.
type facts struct {
	Jobs      []map[string]json.RawMessage `json:"jobs"`
	AuditHead string                       `json:"audit_head"`
}

func TestWhatAReleaseStoredOpensAndItsWorkIsFinished(t *testing.T) {
	archives, binary := expect.Must(filepath.Glob("testdata/*.zip")), testproc.Build(t)
	expect.Equal(t, len(archives) > 0, true)
	for _, path := range archives {
		for _, from := range []string{dataFolder, backupFile} {
			t.Run(filepath.Base(path)+"/"+from, func(t *testing.T) {
				t.Parallel()
				archive, folder := expect.Must(zip.OpenReader(path)), t.TempDir()
				defer archive.Close()
				expect.NoError(t, os.CopyFS(folder, archive))
				var stored facts
				expect.NoError(t, json.Unmarshal(expect.Must(fs.ReadFile(archive, factsFile)), &stored))

				m := open(t, binary, folder, from)
				checkStored(t, m, stored)
				finishWork(t, m)
				expect.Must(audit.Verify(audit.Lines("default", m.Client.Events(t.Context(), client.EventFilter{})), audit.Expected{Head: stored.AuditHead}))
			})
		}
	}
}

func open(t *testing.T, binary, folder, from string) *mustertest.Muster {
	config := scheduler.Config{DataDir: filepath.Join(folder, dataFolder), AuthFile: filepath.Join(folder, authFile), WorkerTimeout: 2 * time.Second}
	if from == dataFolder {
		return mustertest.StartWith(t, config)
	}
	config.DataDir, config.NATSListen = t.TempDir(), "127.0.0.1:0"
	token := expect.Must(access.Create(config.AuthFile, access.Grant{Name: "restorer", Role: access.Operator}))
	m := mustertest.StartWith(t, config)
	copyAll(t, m, binary, token, "restore", filepath.Join(folder, backupFile))
	return m
}

// copyAll runs `muster backup` or `muster restore`, which must find no damage.
func copyAll(t *testing.T, m *mustertest.Muster, binary, token, command, path string) {
	cmd := exec.CommandContext(t.Context(), binary, command, path, "--json", "--server", m.Admin.NATSURL(), "--token", token)
	cmd.Stderr = t.Output()
	var summary struct{ Damaged map[string]string }
	expect.NoError(t, json.Unmarshal(expect.Must(cmd.Output()), &summary))
	expect.Equal(t, len(summary.Damaged), 0)
}

// checkStored allows for fields that later releases add.
func checkStored(t *testing.T, m *mustertest.Muster, stored facts) {
	ctx, c, states := t.Context(), m.Client, map[string]bool{}
	for _, was := range stored.Jobs {
		var id string
		expect.NoError(t, json.Unmarshal(was["id"], &id))
		job := expect.Must(c.Job(ctx, id))
		var is map[string]json.RawMessage
		expect.NoError(t, json.Unmarshal(expect.Must(json.Marshal(job)), &is))
		for name, value := range was {
			moves := !job.State.Final() && slices.Contains([]string{"state", "attempts", "waiting_reason", "progress"}, name)
			if !moves && !holds(decode(t, is[name]), decode(t, value)) {
				t.Errorf("the %s of job %s was %s, and is %s", name, id, value, is[name])
			}
		}
		states[string(was["state"])] = true
	}
	expect.Equal(t, len(states), len(client.States()))
	expect.Contains(t, fmt.Sprint(expect.Must(c.Tenant(ctx, "acme")).Settings), `"weight"`, `"3"`)
	expect.Equal(t, expect.Must(c.Type(ctx, "paused")).Paused, true)
	expect.Equal(t, slices.ContainsFunc(expect.Must(c.Runs(ctx, "work")).Runs, func(run *pb.Run) bool { return run.Completed == 1 }), true)
	expect.Equal(t, expect.Must(m.Connect("other").Job(ctx, "elsewhere")).State, client.Pending)
	expect.Equal(t, expect.Must(c.Submit(ctx, client.NewJob{Type: "work", ID: "completed"})).Duplicate, true)
}

func decode(t *testing.T, text json.RawMessage) (value any) {
	if text != nil {
		decoder := json.NewDecoder(strings.NewReader(string(text)))
		decoder.UseNumber()
		expect.NoError(t, decoder.Decode(&value))
	}
	return value
}

// holds reports whether a JSON value has all that another does.
func holds(is, was any) bool {
	switch was := was.(type) {
	case map[string]any:
		object, _ := is.(map[string]any)
		for name := range was {
			if !holds(object[name], was[name]) {
				return false
			}
		}
		return true
	case []any:
		list, _ := is.([]any)
		return slices.EqualFunc(list, was, holds)
	}
	return reflect.DeepEqual(is, was)
}

func finishWork(t *testing.T, m *mustertest.Muster) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	c, w := m.Client, m.NewWorker(worker.Config{Slots: 4, Labels: map[string]string{"zone": "a"}})
	for _, name := range []string{"work", "unaccepted", "paused", "tick"} {
		w.Describe(name, workDescriptor)
		worker.Handle(w, name, func(ctx context.Context, job *worker.Job[json.RawMessage]) (parent string, err error) {
			if len(job.Needs) > 0 {
				err = job.Parent(ctx, "build", &parent)
			}
			return fmt.Sprint(job.Config.Int("quality"), " ", job.Context["region"], " ", parent), err
		})
	}
	m.Run(w)
	expect.Must(c.SetType(ctx, "paused", client.Settings{"enabled": true}))
	expect.NoError(t, c.Retry(ctx, "failed", "canceled", "stale"))
	for _, id := range []string{"pending", "assigned", "running", "labelled", "failed", "canceled", "stale"} {
		expect.Equal(t, expect.Must(c.Wait(ctx, id)).State, client.Completed)
	}
	expect.Equal(t, string(expect.Must(c.Wait(ctx, "release.publish")).Result), `"80 eu built"`)
	expect.Contains(t, expect.Must(c.Job(ctx, "delayed")).WaitingReason, "delayed until 2100")
	ticks := func() int {
		return len(expect.Must(c.IDs(ctx, client.Filter{Type: "tick", States: []client.State{client.Completed}})))
	}
	expect.Eventually(t, "the schedule has made a new job", func() bool { return ticks() > 1 })
}
