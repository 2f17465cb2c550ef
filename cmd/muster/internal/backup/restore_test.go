package backup_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/backup"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
)

func TestARestoreThatWillNotFitIsRefusedFirst(t *testing.T) {
	t.Parallel()
	ctx, path := t.Context(), filepath.Join(t.TempDir(), "all")
	m := mustertest.Start(t)
	stop := echo(m, "big")
	runJobs(t, m.Connect("big"), 600, 10_000)
	stop()
	expect.Must(backup.Save(ctx, rawConn(t, m), path, backup.Options{}))
	summary := expect.Must(backup.Check(path))

	small := mustertest.StartWith(t, scheduler.Config{InMemory: true, StorageLimit: 32 << 20})
	err := backup.Restore(ctx, rawConn(t, small), "", path, summary)
	expect.Error(t, err, nil, "does not fit", "nothing was changed")
	expect.Equal(t, len(streamNames(t, small)), 6)

	var enough int64
	_, advice, _ := strings.Cut(err.Error(), "--storage-limit ")
	expect.Must(fmt.Sscanf(advice, "%dMiB", &enough))
	large := mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), StorageLimit: enough << 20})
	expect.NoError(t, backup.Restore(ctx, rawConn(t, large), "", path, summary))
	c := large.Connect("big")
	defer echo(large, "big")()
	runJobs(t, c, 1, 1)
	expect.Equal(t, expect.Must(c.QueueInfo(ctx)).Jobs.Completed, 601)
}

func TestARestoreThatWillNotFitOneStreamsMaxBytesIsRefusedFirst(t *testing.T) {
	t.Parallel()
	m, path := mustertest.Start(t), filepath.Join(t.TempDir(), "all")
	defer echo(m, "")()
	for range 20 {
		runJobs(t, m.Client, 1, 100_000)
	}
	expect.Must(backup.Save(t.Context(), rawConn(t, m), path, backup.Options{}))
	sized := mustertest.StartWith(t, scheduler.Config{NATSURL: testproc.StartNATS(t, testproc.LimitedNATS("max_file: 100MiB, max_bytes_required: true")).URL})
	err := backup.Restore(t.Context(), rawConn(t, sized), "", path, expect.Must(backup.Check(path)))
	expect.Error(t, err, nil, "MUSTER_HISTORY_default needs a max_bytes", "nothing was changed")
}

func TestABackupThatIsCutAnywhereIsRefused(t *testing.T) {
	t.Parallel()
	m, path := mustertest.Start(t), filepath.Join(t.TempDir(), "all")
	expect.Must(m.Connect("second").Submit(t.Context(), client.NewJob{Type: "a"}))
	expect.Must(backup.Save(t.Context(), rawConn(t, m), path, backup.Options{}))
	for size := expect.Must(os.Stat(path)).Size() - 1; size >= 0; size-- {
		expect.NoError(t, os.Truncate(path, size))
		_, err := backup.Check(path)
		expect.Error(t, err, client.ErrInvalid)
	}
}

func TestABackupInANewFormatIsNotRestoredBesideAnAdminOfRelease1(t *testing.T) {
	t.Parallel()
	ctx, path := t.Context(), filepath.Join(t.TempDir(), "all")
	m := mustertest.Start(t)
	expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", Batch: "new"}))
	expect.Must(backup.Save(ctx, rawConn(t, m), path, backup.Options{}))

	fresh := mustertest.Start(t)
	expect.Must(fresh.Client.QueueInfo(ctx))
	// With no admin, none removes the other's lease.
	expect.NoError(t, fresh.Client.StopAdmin(ctx, expect.Must(fresh.Client.Status(ctx)).Admins[0].Name))
	leases := expect.Must(expect.Must(jetstream.New(rawConn(t, fresh))).KeyValue(ctx, buckets.Leases))
	expect.Must(leases.PutString(ctx, "admin.x", `{"name":"old","instance":"x","stopped":true}`))
	expect.Error(t, backup.Restore(ctx, rawConn(t, fresh), "", path, expect.Must(backup.Check(path))), nil, "admin old is of release 1")
	expect.Contains(t, string(expect.Must(leases.Get(ctx, buckets.FormatKey)).Value()), `"format":1`)
}
