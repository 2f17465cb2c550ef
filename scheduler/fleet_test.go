package scheduler_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

func outsideNATS(t *testing.T, options *server.Options) *server.Server {
	options.Host, options.Port, options.StoreDir, options.NoSigs = "127.0.0.1", server.RANDOM_PORT, t.TempDir(), true
	s := expect.Must(server.NewServer(options))
	s.Start()
	t.Cleanup(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	expect.Equal(t, s.ReadyForConnections(time.Minute), true)
	return s
}

// joiner returns what starts admins that share a new NATS.
func joiner(t *testing.T) func(name string) *mustertest.Muster {
	t.Parallel()
	url := outsideNATS(t, &server.Options{JetStream: true}).ClientURL()
	return func(name string) *mustertest.Muster {
		return mustertest.StartWith(t, scheduler.Config{NATSURL: url, Name: name, HTTPListen: "127.0.0.1:0", StorageLimit: 64 << 20})
	}
}

// awaitSpread waits until the admins own these numbers of queues, in rising order.
func awaitSpread(t *testing.T, c *client.Client, want ...int) {
	t.Helper()
	expect.Eventually(t, fmt.Sprint("the spread is ", want), func() bool {
		var counts []int
		for _, admin := range expect.Must(c.Status(t.Context())).Admins {
			counts = append(counts, len(admin.Queues))
		}
		return slices.Equal(slices.Sorted(slices.Values(counts)), want)
	})
}

func post(t *testing.T, url string, header http.Header) int {
	request := expect.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, url, nil))
	request.Header, request.Close = header, true
	response, err := http.DefaultClient.Do(request)
	expect.NoError(t, err)
	defer response.Body.Close()
	return response.StatusCode
}

func TestQueuesSpreadAsAdminsComeAndGoWhileAJobRunsOn(t *testing.T) {
	join, ctx := joiner(t), t.Context()
	first, release := join("first"), make(chan struct{})
	c := first.Client
	w := first.NewWorker(worker.Config{})
	worker.Handle(w, "a", func(ctx context.Context, _ *worker.Job[struct{}]) (bool, error) {
		select {
		case <-release:
		case <-ctx.Done():
		}
		return true, ctx.Err()
	})
	first.Run(w)
	id := expect.Must(c.Submit(ctx, client.NewJob{Type: "a"})).ID
	for i := range 4 {
		expect.Must(first.Connect(fmt.Sprint("q", i)).Submit(ctx, client.NewJob{Type: "a"}))
	}
	second, third := join("second"), join("third")
	awaitSpread(t, c, 1, 2, 2)
	expect.NoError(t, c.StopAdmin(ctx, "first"))
	awaitSpread(t, c, 0, 2, 3)
	expect.Equal(t, post(t, second.Admin.HTTPURL()+"/admin/stopManager", http.Header{"Sec-Fetch-Site": {"cross-site"}}), http.StatusForbidden)
	expect.Equal(t, post(t, second.Admin.HTTPURL()+"/admin/stopManager", nil), http.StatusOK)
	awaitSpread(t, c, 0, 0, 5)
	expect.NoError(t, third.Admin.Close())
	expect.NoError(t, c.StartAdmin(ctx, "first"))
	awaitSpread(t, c, 0, 5)

	close(release)
	job := expect.Must(c.Wait(ctx, id))
	expect.Equal(t, fmt.Sprint(job.State, " ", len(job.Attempts)), "completed 1")
}

func TestAdminThatWasDeactivatedWronglyRejoinsUnderANewID(t *testing.T) {
	m, ctx := joiner(t)("only"), t.Context()
	expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "j"}))
	old := expect.Must(m.Client.Status(ctx)).Admins[0].Instance
	leases := expect.Must(rawStreams(t, m).KeyValue(ctx, "muster_leases"))
	expect.NoError(t, leases.Delete(ctx, "admin."+old))
	expect.Eventually(t, "it has rejoined", func() bool {
		admins := expect.Must(m.Client.Status(ctx)).Admins
		return len(admins) == 1 && admins[0].Instance != old && len(admins[0].Queues) == 1
	})
	expect.Equal(t, expect.Must(m.Client.Job(ctx, "j")).State, client.Pending)
}

func TestCronThatAnOlderAdminCannotReadWaitsForItsUpgrade(t *testing.T) {
	m, ctx := joiner(t)("new"), t.Context()
	leases := expect.Must(rawStreams(t, m).KeyValue(ctx, "muster_leases"))
	// It undoes what it saves, since a value that is already there is not checked again.
	save := func(cron string) error {
		_, typeErr := m.Client.SetType(ctx, "a", client.Settings{"detection_schedule": cron})
		expect.Must(m.Client.SetType(ctx, "a", client.Settings{"detection_schedule": "@daily"}))
		_, err := m.Client.AddSchedule(ctx, &pb.Schedule{Name: "s", Type: "a", Cron: cron})
		if err == nil {
			err = m.Client.RemoveSchedule(ctx, "s")
		}
		return errors.Join(typeErr, err)
	}
	expect.NoError(t, save("0 0 L * *"))
	expect.Eventually(t, "both are refused", func() bool {
		expect.Must(leases.PutString(ctx, "admin.x", `{"name":"old","instance":"x","stopped":true}`))
		return strings.Count(fmt.Sprint(save("0 0 L * *")), "admin old is of release 1") == 2
	})
	expect.NoError(t, errors.Join(save("0 0 1-7 * */7"), save("@every 1h"), leases.Delete(ctx, "admin.x")))
	expect.Eventually(t, "it is taken", func() bool { return save("0 0 L * *") == nil })
}

func TestOutsideServerIsRefusedOrWarnedOf(t *testing.T) {
	t.Parallel()
	for want, options := range map[string]*server.Options{
		"no JetStream": {}, "max_payload": {JetStream: true, MaxPayload: 1000}, "--storage-limit": {JetStream: true, JetStreamMaxStore: 1 << 20},
	} {
		_, err := scheduler.Start(t.Context(), scheduler.Config{NATSURL: outsideNATS(t, options).ClientURL()})
		expect.Error(t, err, nil, want)
	}
	for _, syncs := range []bool{true, false} {
		s := outsideNATS(t, &server.Options{JetStream: true, SyncAlways: syncs, HTTPHost: "127.0.0.1", HTTPPort: server.RANDOM_PORT})
		log := expect.Must(os.Create(filepath.Join(t.TempDir(), "log")))
		mustertest.StartWith(t, scheduler.Config{
			StorageLimit: 64 << 20, NATSURL: s.ClientURL(), NATSMonitor: "http://" + s.MonitorAddr().String(), Logger: slog.New(slog.NewTextHandler(log, nil)),
		})
		expect.Equal(t, strings.Contains(string(expect.Must(os.ReadFile(log.Name()))), "durability"), !syncs)
		expect.NoError(t, log.Close())
	}
}

func TestServiceComesBackFromStorageThatIsFullToTheLastByte(t *testing.T) {
	t.Parallel()
	const limit = 32 << 20
	config := scheduler.Config{NATSURL: outsideNATS(t, &server.Options{JetStream: true, JetStreamMaxStore: limit}).ClientURL(), StorageLimit: limit}
	m, ctx := mustertest.StartWith(t, config), t.Context()
	expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "live"}))
	expect.NoError(t, m.Admin.Close())
	streams := rawStreams(t, m)
	for size, n := 500_000, 0; size > 0; n++ {
		if _, err := streams.Publish(ctx, fmt.Sprint("$KV.muster-default.job.filler", n), make([]byte, size)); err != nil {
			size /= 10
		}
	}
	m = mustertest.StartWith(t, config)
	echo(m, "")
	expect.Equal(t, expect.Must(m.Client.Wait(ctx, "live")).State, client.Completed)
	awaitKey(t, m, "job.live", "completed")
}
