package scheduler_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

func TestASubmitterHasOnlyItsOwnJobsTenantAndQueues(t *testing.T) {
	g, ctx := newGuarded(t, scheduler.Config{}), t.Context()
	token := g.create(access.Grant{Name: "ci", Role: access.Submitter, Tenant: "acme", Queues: []string{"default"}})
	ci, other := g.client(token), g.client(g.tokens[access.Submitter])
	expect.Must(ci.Submit(ctx, client.NewJob{Type: "t", ID: "mine", DedupeKey: "k"}))
	expect.Must(ci.SubmitPipeline(ctx, client.NewPipeline{ID: "p", Steps: []client.Step{{Name: "s", Type: "t"}}}))
	for _, id := range []string{"mine", "p.s"} {
		job := expect.Must(ci.Job(ctx, id))
		expect.Equal(t, job.Tenant+" "+job.SubmittedBy, "acme ci")
	}
	_, err := ci.Submit(ctx, client.NewJob{Type: "t", Tenant: "globex"})
	expect.Error(t, err, client.ErrForbidden, `only for the tenant "acme"`)
	_, err = expect.Must(ci.In("second")).Submit(ctx, client.NewJob{Type: "t"})
	expect.Error(t, err, client.ErrForbidden, "ci")
	status, _ := g.http(token, "POST", "/api/v1/queues/second/jobs", `{"type": "t"}`)
	expect.Equal(t, fmt.Sprint(status, len(expect.Must(g.Client.Status(ctx)).Queues)), "403 1")

	_, showErr := other.Job(ctx, "mine")
	_, pipelineErr := other.Pipeline(ctx, "p")
	for _, err := range []error{showErr, pipelineErr, other.Logs(ctx, "mine", io.Discard), other.Cancel(ctx, "mine"), other.CancelPipeline(ctx, "p")} {
		expect.Error(t, err, client.ErrNotFound)
	}
	expect.Equal(t, expect.Must(other.WaitAll(ctx, []string{"mine"}))[0], "")
	expect.Equal(t, len(expect.Must(other.IDs(ctx, client.Filter{SubmittedBy: "ci"}))), 0)
	_, err = other.Submit(ctx, client.NewJob{Type: "t", ID: "mine"})
	expect.Error(t, err, client.ErrConflict, "another caller")
	own := expect.Must(other.Submit(ctx, client.NewJob{Type: "t", ID: "theirs", DedupeKey: "k"}))
	expect.Equal(t, fmt.Sprintf("%s %t", own.ID, own.Duplicate), "theirs false")

	g.http(token, "POST", "/api/v1/queues/default/jobs/mine/cancel", `{"reason": "no need"}`)
	var last *pb.Event
	for event, err := range g.Client.Events(ctx, client.EventFilter{Job: "mine"}) {
		last = expect.Must(event, err)
	}
	expect.Equal(t, last.Actor+", "+last.Detail, "ci, canceled by ci: no need")
}

func TestAWorkerCannotWriteWhereItMayNotByNamingItForTheReply(t *testing.T) {
	g, ctx := newGuarded(t, scheduler.Config{}), t.Context()
	g.echo(worker.Config{Token: g.tokens[access.Worker]})
	expect.Must(g.Client.Wait(ctx, expect.Must(g.Client.Submit(ctx, client.NewJob{Type: "echo", ID: "j", Payload: "real"})).ID))
	tap, rogue := g.raw(g.tokens[access.Operator]), g.raw(g.create(access.Grant{Name: "rogue", Role: access.Worker}))
	arrived := expect.Must(tap.SubscribeSync("muster_store.target"))
	expect.NoError(t, tap.Flush())

	forged := fmt.Appendf(nil, `{"token": %d, "text": "Zm9yZ2Vk"}`, uint64(1)<<62)
	for _, subject := range []string{"complete.echo.rogue.w", "log.echo.rogue.w.j", "hello.rogue.w", "heartbeat.rogue.w", "progress.echo.rogue.w"} {
		expect.NoError(t, rogue.PublishRequest("muster.default."+subject, "muster_store.target", forged))
		// This one follows the same way, so its answer shows that the first has been dealt with.
		expect.Must(rogue.RequestWithContext(ctx, "muster.default."+subject, forged))
	}
	expect.NoError(t, tap.Flush())
	messages, _, _ := arrived.Pending()
	expect.Equal(t, messages, 0)
	var log strings.Builder
	expect.NoError(t, g.Client.Logs(ctx, "j", &log))
	expect.Equal(t, log.String(), `"real"`)
}

func TestARevokedTokenStopsWorkingWithNoRestartAndNoTokenIsLogged(t *testing.T) {
	logFile := expect.Must(os.Create(filepath.Join(t.TempDir(), "log")))
	t.Cleanup(func() { _ = logFile.Close() })
	g := newGuarded(t, scheduler.Config{Logger: slog.New(slog.NewTextHandler(logFile, &slog.HandlerOptions{Level: slog.LevelDebug}))})
	token := g.tokens[access.Viewer]
	c, conn := g.client(token), g.raw(token)
	expect.Must(c.Status(t.Context()))
	expect.Error(t, c.Cancel(t.Context(), "x"), client.ErrForbidden, "viewer")

	expect.NoError(t, access.Revoke(g.file, "viewer"))
	fresh := g.create(access.Grant{Name: "viewer", Role: access.Viewer})
	expect.Must(g.client(fresh).Status(t.Context()))
	expect.Eventually(t, "the old token's connection is ended", func() bool { return !conn.IsConnected() })
	expect.Eventually(t, "its client is told", func() bool {
		_, err := c.Status(t.Context())
		return errors.Is(err, client.ErrForbidden)
	})
	status, _ := g.http(token, "GET", "/api/v1/status", "")
	expect.Equal(t, status, http.StatusUnauthorized)

	expect.NoError(t, os.WriteFile(g.file, []byte("{"), 0o600))
	expect.Eventually(t, "the broken file is noticed", func() bool {
		expect.Must(g.client(fresh).Status(t.Context()))
		return bytes.Contains(expect.Must(os.ReadFile(logFile.Name())), []byte("stay as they were"))
	})
	expect.Equal(t, access.NameIn(string(expect.Must(os.ReadFile(logFile.Name())))), "")
}

func TestAWorkerWithTheWrongTokenSaysSoAndEnds(t *testing.T) {
	g := newGuarded(t, scheduler.Config{})
	for _, token := range []string{"", g.tokens[access.Submitter]} {
		w := worker.New(worker.Config{Server: g.Admin.NATSURL(), Token: token, Logger: slog.New(slog.DiscardHandler)})
		worker.Handle(w, "t", func(context.Context, *worker.Job[int]) (int, error) { return 0, nil })
		ended := make(chan error, 1)
		go func() { ended <- w.Run(t.Context()) }()
		expect.Error(t, expect.Receive(t, ended), client.ErrForbidden)
	}
}

func TestAnOutsideNATSWithItsOwnUsersAndOurPermissionsHoldsTheRoles(t *testing.T) {
	users := "{user: admin, password: pw}\n"
	for _, role := range []access.Role{access.Submitter, access.Worker} {
		users += fmt.Sprintf("{user: %s, password: pw, permissions: %s}\n", role, expect.Must(wire.Marshal(access.Grant{Name: string(role), Role: role}.Permissions())))
	}
	options := &server.Options{JetStream: true}
	expect.NoError(t, options.ProcessConfigString("authorization {users = [\n"+users+"]}"))
	outside := outsideNATS(t, options)
	as := func(user string) []nats.Option { return []nats.Option{nats.UserInfo(user, "pw")} }

	g, ctx := newGuarded(t, scheduler.Config{NATSURL: outside.ClientURL(), NATS: as("admin"), StorageLimit: 64 << 20}), t.Context()
	g.echo(worker.Config{Caller: "worker", NATS: as("worker")})
	c := expect.Must(client.Connect(client.Config{Server: outside.ClientURL(), Caller: "submitter", NATS: as("submitter")}))
	defer c.Close()
	expect.Must(g.Client.Submit(ctx, client.NewJob{Type: "echo", ID: "theirs"}))
	expect.Equal(t, expect.Must(c.Wait(ctx, expect.Must(c.Submit(ctx, client.NewJob{Type: "echo"})).ID)).State, client.Completed)
	_, err := c.Job(ctx, "theirs")
	expect.Error(t, err, client.ErrNotFound)
	_, err = expect.Must(c.As("operator")).Job(ctx, "theirs")
	expect.Error(t, err, client.ErrForbidden)
}

func TestADoorThatIsWiderThanItSeemsIsRefused(t *testing.T) {
	cluster := scheduler.Config{NATSListen: "127.0.0.1:0", ClusterListen: "127.0.0.1:1", Routes: []string{"127.0.0.1:2"}, AuthFile: "auth.json"}
	for want, config := range map[string]scheduler.Config{
		"reaches 0.0.0.0:0": {NATSListen: "0.0.0.0:0"}, "reaches :0": {HTTPListen: ":0"}, "reaches [::]:0": {NATSListen: "127.0.0.1:0", HTTPListen: "[::]:0"},
		"WebSocket port: give --auth": {NATSListen: "127.0.0.1:0", WSListen: "127.0.0.1:0"}, "--cluster-secret": cluster, "token create": {AuthFile: "missing.json"},
	} {
		config.DataDir = t.TempDir()
		_, err := scheduler.Start(t.Context(), config)
		expect.Error(t, err, client.ErrInvalid, want)
	}
}

func TestTheDataIsPrivateAndAFolderWithOtherThingsIsLeftOpen(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no such modes")
	}
	own, shared := t.TempDir(), t.TempDir()
	expect.NoError(t, errors.Join(os.Chmod(own, 0o755), os.Chmod(shared, 0o755), os.WriteFile(filepath.Join(shared, "notes"), nil, 0o600)))
	mustertest.StartWith(t, scheduler.Config{DataDir: own})
	mustertest.StartWith(t, scheduler.Config{DataDir: shared})
	for path, want := range map[string]fs.FileMode{own: 0o700, shared: 0o755, filepath.Join(shared, "jetstream"): 0o700} {
		expect.Equal(t, expect.Must(os.Stat(path)).Mode().Perm(), want)
	}
}
