package backup_test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/backup"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
)

func TestABackupHasThePayloadsThatLieApartAndNoticesTheirLoss(t *testing.T) {
	t.Parallel()
	ctx, path := t.Context(), filepath.Join(t.TempDir(), "all")
	m := mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), StorageLimit: 128 << 20})
	payload := func(i int) string { return fmt.Sprintf(`"%d%s"`, i, strings.Repeat("x", 100_000)) }
	submit := func(from, to int) {
		var batch []client.NewJob
		for i := from; i < to; i++ {
			batch = append(batch, client.NewJob{Type: "a", ID: fmt.Sprint("j", i), Payload: json.RawMessage(payload(i))})
		}
		expect.Must(m.Client.SubmitBatch(ctx, batch))
	}
	submit(0, 50)
	streams := expect.Must(jetstream.New(rawConn(t, m)))
	var stream jetstream.Stream
	expect.Eventually(t, "payloads are stored apart", func() bool {
		stream, _ = streams.Stream(ctx, "MUSTER_PAYLOADS_default")
		return stream != nil && stream.CachedInfo().State.Msgs > 1
	})
	submit(50, 60)
	expect.NoError(t, m.Client.Cancel(ctx, "j55"))
	expect.Must(backup.Save(ctx, rawConn(t, m), path, backup.Options{}))

	for _, config := range []scheduler.Config{{DataDir: t.TempDir()}, {InMemory: true}} {
		restored := mustertest.StartWith(t, config)
		expect.NoError(t, backup.Restore(ctx, rawConn(t, restored), "", path, expect.Must(backup.Check(path))))
		expect.NoError(t, restored.Client.Retry(ctx, "j55"))
		stop := echo(restored, "")
		for i := range 60 {
			expect.Equal(t, string(expect.Must(restored.Client.Wait(ctx, fmt.Sprint("j", i))).Result), payload(i))
		}
		stop()
	}

	expect.NoError(t, stream.Purge(ctx))
	_, err := backup.Save(ctx, rawConn(t, m), path, backup.Options{})
	expect.Error(t, err, nil, "MUSTER_PAYLOADS_default", "live jobs cannot be found", "--skip-damaged")
	expect.Contains(t, expect.Must(backup.Save(ctx, rawConn(t, m), path, backup.Options{SkipDamaged: true})).Damaged["default"], "payloads")
}
