//go:build linux

package growth

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/worker"
)

const mebibyte = 1 << 20

// randomPayload does not compress.
func randomPayload(size int) json.RawMessage {
	noise := make([]byte, size)
	_, _ = rand.Read(noise) // It never fails.
	return json.RawMessage(`"` + base64.StdEncoding.EncodeToString(noise)[:size-2] + `"`)
}

// A rig is an admin at its default settings, in a process of its own.
type rig struct {
	b                   *testing.B
	binary, dir, server string
	admin               *testproc.Process
	client              *client.Client
	conn                *nats.Conn
	payloadSize         int
}

func newRig(b *testing.B, binary string, flags ...string) *rig {
	r := &rig{b: b, binary: binary, dir: b.TempDir(), server: testproc.FreeAddress(), payloadSize: 100}
	r.admin = testproc.Start(b, nil, append([]string{binary, "admin", "serve", "--data-dir", r.dir, "--nats-listen", r.server, "--http-listen", testproc.FreeAddress()}, flags...)...)
	r.client = connect(b, r.server)
	expect.Must(r.client.QueueInfo(b.Context()))
	r.conn = expect.Must(nats.Connect(r.server, nats.MaxReconnects(-1), nats.ReconnectWait(50*time.Millisecond)))
	b.Cleanup(r.conn.Close)
	return r
}

func connect(b *testing.B, servers string) *client.Client {
	c := expect.Must(client.Connect(client.Config{Server: servers, Patience: 2 * time.Minute, NATS: []nats.Option{nats.RetryOnFailedConnect(true)}}))
	b.Cleanup(c.Close)
	return c
}

// work runs the types "plain" and "probe" in this process, with handlers that do nothing, and those of handleSplits.
func (r *rig) work() {
	w := worker.New(worker.Config{Server: r.server, Slots: 2000, Grace: -1, Logger: slog.New(slog.DiscardHandler)})
	for _, name := range []string{"plain", "probe"} {
		worker.Handle(w, name, func(context.Context, *worker.Job[json.RawMessage]) (json.RawMessage, error) { return nil, nil })
	}
	handleSplits(w)
	stopped := make(chan error)
	go func() { stopped <- w.Run(r.b.Context()) }()
	r.b.Cleanup(func() {
		if err := <-stopped; err != nil {
			r.b.Log(err)
		}
	})
}

func (r *rig) enable(enabled bool) {
	expect.Must(r.client.SetType(r.b.Context(), "plain", client.Settings{"enabled": enabled}))
}

func (r *rig) submit(jobs int) (lastID string) {
	batch := make([]client.NewJob, 1000)
	for ; jobs > 0; jobs -= len(batch) {
		for i := range batch {
			batch[i] = client.NewJob{Type: "plain", Payload: randomPayload(r.payloadSize)}
		}
		lastID = expect.Must(r.client.SubmitBatch(r.b.Context(), batch))[0].ID
	}
	return lastID
}

// fill makes a backlog, and returns once KV has it.
func (r *rig) fill(jobs int) (lastID string) {
	r.enable(false)
	lastID = r.submit(jobs)
	r.awaitView()
	return lastID
}

func (r *rig) awaitView() {
	mark := rand.Text()
	expect.Must(r.client.SetQueue(r.b.Context(), client.Settings{"context.bench": mark}))
	expect.NoError(r.b, storage.AwaitView(r.b.Context(), r.conn, r.client.Queue(), mark))
}

// drain returns jobs a second.
func (r *rig) drain(jobs int) float64 {
	return float64(jobs) / timed(func() {
		r.enable(true)
		expect.NoError(r.b, r.client.WaitIdle(r.b.Context()))
		r.awaitView()
	}).Seconds()
}

func (r *rig) runOne() {
	expect.Must(r.client.Wait(r.b.Context(), expect.Must(r.client.Submit(r.b.Context(), client.NewJob{Type: "probe", Tenant: "neighbour"})).ID))
}

func run(b *testing.B, command ...string) []byte {
	cmd := exec.CommandContext(b.Context(), command[0], command[1:]...)
	var complaints strings.Builder
	cmd.Dir, cmd.Stderr = b.TempDir(), &complaints
	output, err := cmd.Output()
	if err != nil {
		b.Fatalf("%v: %v: %s", command, err, &complaints)
	}
	return output
}

func timed(do func()) time.Duration {
	began := time.Now()
	do()
	return time.Since(began)
}

func (r *rig) proc(file string) string {
	return string(expect.Must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", r.admin.PID(), file))))
}

// memory is in MiB. VmRSS is what the admin has resident, and VmHWM the most that it has had.
func (r *rig) memory(field string) (size float64) {
	_, rest, _ := strings.Cut(r.proc("status"), field+":")
	expect.Must(fmt.Sscan(rest, &size))
	return size / 1024
}

// disk is in MiB. A file that goes while it is counted is passed over.
func (r *rig) disk() (size float64) {
	_ = filepath.Walk(r.dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			size += float64(info.Size()) / mebibyte
		}
		return nil
	})
	return size
}
