//go:build chaos && unix

package chaos

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
)

var (
	damageCount = flag.Int("damages", 24, "how many damages one replica gets")
	onlyDamage  = flag.Int("damage", -1, "runs only the damage with this number")
)

// A single is a Muster with one replica: an admin with its node in it, or an admin on an outside NATS.
type single struct {
	t                    testing.TB
	binary, dir, address string
	probe                string
	processes            []*testproc.Process
	client               *client.Client
}

func startSingle(t testing.TB, binary, dir string, outside bool, flags ...string) *single {
	s := &single{t: t, binary: binary, dir: dir, address: testproc.FreeAddress(), probe: testproc.FreeAddress()}
	serve := append([]string{binary, "admin", "serve", "--http-listen", s.probe, "--lag-threshold=1s"}, flags...)
	if outside {
		s.processes = append(s.processes, testproc.Start(t, nil, os.Args[0], "nats", s.address, dir))
		serve = append(serve, "--nats-url", s.address)
	} else {
		serve = append(serve, "--data-dir", dir, "--nats-listen", s.address)
	}
	s.processes = append(s.processes, testproc.Start(t, nil, serve...))
	s.client = expect.Must(client.Connect(client.Config{Server: s.address, Patience: 20 * time.Second, NATS: []nats.Option{nats.RetryOnFailedConnect(true), nats.ReconnectWait(20 * time.Millisecond)}}))
	t.Cleanup(s.client.Close)
	return s
}

func (s *single) stop(signal syscall.Signal) {
	for _, p := range slices.Backward(s.processes) {
		p.Signal(signal)
		_ = p.Wait()
	}
}

// muster runs a command in a folder of its own.
func (s *single) muster(args ...string) (string, error) {
	command := exec.CommandContext(s.t.Context(), s.binary, append(args, "--server", s.address)...)
	command.Dir = s.t.TempDir()
	output, err := command.CombinedOutput()
	return string(output), err
}

// A holding is all that a queue has, as a client sees it: a line for each thing, by name.
type holding map[string]string

func (s *single) holding(ctx context.Context, c *client.Client) (holding, error) {
	h := holding{}
	for job, err := range c.List(ctx, client.Filter{}) {
		if err != nil {
			return nil, err
		}
		h["job "+job.ID] = fmt.Sprint(job.Type, job.Tenant, job.State, string(job.Payload), string(job.Result))
	}
	for event, err := range c.Events(ctx, client.EventFilter{}) {
		if err != nil {
			return nil, err
		}
		h[fmt.Sprint("event ", event.Number)] = fmt.Sprintf("%x", event.Hash)
	}
	schedules, err := c.Schedules(ctx)
	for _, schedule := range schedules {
		h["schedule "+schedule.Name] = fmt.Sprint(schedule.Cron, schedule.GetPaused())
	}
	if tenant, tenantErr := c.Tenant(ctx, "acme"); tenantErr == nil {
		h["tenant acme"] = fmt.Sprint(tenant.Settings)
	}
	return h, err
}

func (h holding) missingFrom(now holding) (missing []string) {
	for name, was := range h {
		if now[name] != was {
			missing = append(missing, name)
		}
	}
	slices.Sort(missing)
	return missing
}

// A specimen is the files of a Muster that has stopped, and what it held.
type specimen struct {
	name    string
	dir     string
	outside bool
	flags   []string
	held    map[string]holding
}

// prepare leaves live and finished jobs, logs, and a result that no owner has seen. With
// a small limit, the journal has been trimmed and the streams are in many files.
func prepare(t *testing.T, binary string, outside, small bool, stop syscall.Signal) specimen {
	made := specimen{name: fmt.Sprintf("outside=%t small=%t %s", outside, small, stop), dir: t.TempDir(), outside: outside, held: map[string]holding{}}
	if made.flags = []string{fmt.Sprint("--storage-limit=", storageLimit)}; small {
		made.flags = []string{"--storage-limit=48MiB"}
	}
	s, ctx := startSingle(t, binary, made.dir, outside, made.flags...), t.Context()
	expect.Must(s.client.SetTenant(ctx, "acme", client.Settings{"weight": 3}))
	expect.Must(s.client.AddSchedule(ctx, &pb.Schedule{Name: "yearly", Type: "waits", Cron: "@yearly"}))
	if _, err := s.client.AddSchedule(ctx, &pb.Schedule{Name: "paused", Type: "waits", Cron: "@yearly", Paused: new(true)}); err != nil {
		expect.Error(t, err, nil, "newer than release 1")
	}
	other := expect.Must(s.client.In("other"))
	expect.Must(other.Submit(ctx, client.NewJob{Type: "waits", ID: "bystander"}))

	w, release := worker.New(worker.Config{Server: s.address, Slots: 8, Logger: slog.New(slog.DiscardHandler)}), make(chan struct{})
	worker.Handle(w, "runs", func(_ context.Context, job *worker.Job[task]) (string, error) {
		if fmt.Fprintln(job.Log(), "log of", job.ID); job.ID == "last" {
			<-release
		}
		if job.Payload.Fails {
			return "", errors.New("told to fail")
		}
		return "result of " + job.ID, nil
	})
	workCtx, stopWork := context.WithCancel(ctx)
	defer stopWork()
	left := make(chan error)
	go func() { left <- w.Run(workCtx) }()
	for round := range 12 {
		var jobs []client.NewJob
		for i := range 12 {
			// The view leaves out a payload of the larger size.
			work := task{Fails: i == 5, Pad: strings.Repeat("x", of([]int{100, 100, 5000, 20_000}, i))}
			jobs = append(jobs, client.NewJob{Type: of([]string{"runs", "runs", "waits"}, i%7), ID: fmt.Sprint("j", round, "-", i), Tenant: "acme", Payload: work})
		}
		expect.Must(s.client.SubmitBatch(ctx, jobs))
		expect.Must(s.client.SubmitPipeline(ctx, client.NewPipeline{ID: fmt.Sprint("p", round), Steps: []client.Step{
			{Name: "a", Type: "runs"}, {Name: "b", Type: of([]string{"runs", "waits"}, round), Needs: []string{"a"}},
		}}))
		for _, job := range jobs {
			if job.Type == "runs" {
				expect.Must(s.client.Wait(ctx, job.ID))
			}
		}
		// A read of events has history written, so it comes in many batches.
		expect.Must(s.holding(ctx, s.client))
	}
	expect.Must(s.client.Submit(ctx, client.NewJob{Type: "runs", ID: "last"}))
	expect.Eventually(t, "only the last job runs", func() bool {
		n := expect.Must(s.client.QueueInfo(ctx)).Jobs
		return n.Running == 1 && n.Assigned == 0 && expect.Must(s.client.Job(ctx, "last")).State == client.Running
	})
	made.held["default"], made.held["other"] = expect.Must(s.holding(ctx, s.client)), expect.Must(s.holding(ctx, other))
	made.held["default"]["job last"] = fmt.Sprint("runs", "", client.Completed, "{}", `"result of last"`)
	expect.NoError(t, s.client.StopAdmin(ctx, expect.Must(s.client.Status(ctx)).Admins[0].Name))
	close(release)
	stopWork()
	expect.NoError(t, expect.Receive(t, left))
	if stop == syscall.SIGKILL && !outside {
		// The node lists the files of logs a moment after they are written.
		time.Sleep(time.Second)
	}
	s.stop(stop)
	return made
}

// examine starts a damaged copy of a specimen. It fails unless everything is there, or the loss is named.
func (made specimen) examine(t *testing.T, binary, stream string, h harm, random *rand.Rand) (outcome string, err error) {
	dir := t.TempDir()
	expect.NoError(t, os.CopyFS(dir, os.DirFS(made.dir)))
	t.Logf("%s, %s", made.name, h.apply(streamFolder(dir, stream), random))
	s := startSingle(t, binary, dir, made.outside, made.flags...)
	defer s.stop(syscall.SIGKILL)
	ctx, cancel := context.WithTimeout(t.Context(), 40*time.Second)
	defer cancel()

	var status *pb.Status
	for settled := false; !settled; time.Sleep(20 * time.Millisecond) {
		if status, err = s.client.Status(ctx); err != nil {
			return "", fmt.Errorf("no queue is served or called damaged: %w", err)
		}
		settled = len(status.Queues) == 2 && !slices.ContainsFunc(status.Queues, func(q *pb.QueueInfo) bool { return q.Jobs == nil && q.State != "damaged" })
	}
	other, err := s.holding(ctx, expect.Must(s.client.In("other")))
	if missing := made.held["other"].missingFrom(other); err != nil || len(missing) > 0 {
		return "", fmt.Errorf("the other queue lacks %v: %w", missing, err)
	}
	if status.Queues[0].State == "damaged" {
		return "repaired", made.checkRepair(ctx, s)
	}
	return made.checkServed(ctx, s)
}

func (made specimen) checkServed(ctx context.Context, s *single) (outcome string, err error) {
	now, err := s.holding(ctx, s.client)
	if err != nil {
		return "", err
	}
	outcome = "whole"
	told := func(stream string) bool {
		for until := time.Now().Add(5 * time.Second); time.Now().Before(until); time.Sleep(50 * time.Millisecond) {
			if status, err := s.client.Status(ctx); err == nil && strings.Contains(fmt.Sprint(status.Warnings), stream) {
				return true
			}
		}
		return false
	}
	missing := made.held["default"].missingFrom(now)
	if slices.Equal(missing, []string{"job last"}) && now["job last"] != "" && !strings.Contains(now["job last"], "completed") {
		switch {
		case told("MUSTER_COMPLETIONS_default"):
			missing, outcome = nil, "a result named lost, and its job runs again"
		case made.outside:
			// Nothing but the end of that stream knew of the result.
			missing, outcome = nil, "a result lost from the end on an outside NATS, and its job runs again"
		}
	}
	if len(missing) > 0 {
		return "", fmt.Errorf("the queue is served, and lacks %v", missing)
	}
	if err := s.checkView(ctx); err != nil {
		return "", err
	}
	for name := range made.held["default"] {
		id, isJob := strings.CutPrefix(name, "job j")
		if !isJob || !strings.HasPrefix(now[name], "runs") || made.outside {
			continue
		}
		var log strings.Builder
		if err := s.client.Logs(ctx, "j"+id, &log); err != nil || !strings.Contains(log.String(), "log of") {
			if !told("MUSTER_LOGS") {
				return "", fmt.Errorf("the log of %s is gone, and nothing says so (%v)", name, err) //nolint:errorlint // It may be nil.
			}
			return "logs named lost", s.checkGoesOn(ctx)
		}
	}
	return outcome, s.checkGoesOn(ctx)
}

func (s *single) checkView(ctx context.Context) (err error) {
	conn := expect.Must(nats.Connect(s.address))
	defer conn.Close()
	for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		readCtx, cancel := context.WithTimeout(ctx, 2*time.Second)
		tracked, _ := readTracked(readCtx, expect.Must(jetstream.New(conn)))
		cancel()
		for job, listErr := range s.client.List(ctx, client.Filter{}) {
			if err = listErr; err == nil && tracked[job.ID].State != job.State {
				err = fmt.Errorf("%s is %s, and KV has it as %q", job.ID, job.State, tracked[job.ID].State)
			}
			if err != nil {
				break
			}
		}
		if err == nil {
			return nil
		}
	}
	return errors.Join(err, ctx.Err())
}

// checkGoesOn has the queue take a job, and be backed up.
func (s *single) checkGoesOn(ctx context.Context) error {
	if _, err := s.client.Submit(ctx, client.NewJob{Type: "waits", ID: "afterwards"}); err != nil {
		return err
	}
	if output, err := s.muster("backup", "whole.backup"); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
}

func (made specimen) checkRepair(ctx context.Context, s *single) error {
	if output, err := s.muster("backup", "refused.backup"); err == nil || !strings.Contains(output, "--skip-damaged") {
		return fmt.Errorf("a backup of a damaged queue gave %v: %s", err, output) //nolint:errorlint // It may be nil.
	}
	if output, err := s.muster("backup", "--skip-damaged", "part.backup"); err != nil || !strings.Contains(output, "not whole") {
		return fmt.Errorf("a backup round the damage gave %v: %s", err, output) //nolint:errorlint // It may be nil.
	}
	output, err := s.muster("queue", "repair", "default")
	if s.t.Log(output); err != nil || !strings.Contains(output, "kept") {
		return fmt.Errorf("the repair gave %v: %s", err, output) //nolint:errorlint // It may be nil.
	}
	now, err := s.holding(ctx, s.client)
	if err != nil {
		return err
	}
	for _, name := range made.held["default"].missingFrom(now) {
		id, isJob := strings.CutPrefix(name, "job ")
		lostCommits, lostEvents := strings.Contains(output, "may be gone"), regexp.MustCompile(`lost: +event`).MatchString(output)
		named := lostCommits
		if isJob && now[name] == "" {
			// Only events can say what a lost job's id was.
			named = slices.Contains(strings.Fields(output), id) || lostEvents && regexp.MustCompile(`lost: .*\d+ (finished )?job`).MatchString(output)
		} else if strings.HasPrefix(name, "event ") {
			named = lostEvents
		}
		if !named {
			return fmt.Errorf("%s is lost or changed, and the repair does not say so: %s", name, output)
		}
	}
	if events, _ := s.muster("audit", "list"); !strings.Contains(events, "queue_repaired") {
		return errors.New("the audit chain does not have the repair")
	}
	if err := errors.Join(s.checkView(ctx), s.checkGoesOn(ctx)); err != nil {
		return err
	}
	if status, err := s.client.Status(ctx); err == nil && strings.Contains(fmt.Sprint(status.Warnings), "a NATS with a new store") {
		if s, err = made.moveToNewStore(s); err != nil {
			return err
		}
		defer s.stop(syscall.SIGKILL)
	}
	s.stop(syscall.SIGKILL)
	for _, p := range s.processes {
		p.Start()
	}
	again, err := s.holding(ctx, s.client)
	jobs := maps.Clone(now)
	maps.DeleteFunc(jobs, func(name, _ string) bool { return name == "job last" })
	if missing := jobs.missingFrom(again); len(missing) > 0 && err == nil {
		err = fmt.Errorf("a restart after the repair lost %v", missing)
	}
	return err
}

// moveToNewStore does as the warning of a bad record on an outside NATS says.
func (made specimen) moveToNewStore(old *single) (*single, error) {
	path := filepath.Join(old.t.TempDir(), "moved.backup")
	if output, err := old.muster("backup", path); err != nil {
		return nil, fmt.Errorf("%w: %s", err, output)
	}
	fresh := startSingle(old.t, old.binary, old.t.TempDir(), made.outside, made.flags...)
	if _, err := fresh.client.QueueInfo(old.t.Context()); err != nil {
		return nil, err
	}
	if output, err := fresh.muster("restore", path); err != nil {
		return nil, fmt.Errorf("%w: %s", err, output)
	}
	return fresh, nil
}

// eachDamage deals seeded damages over every stream, kind of harm and specimen.
func eachDamage(t *testing.T, binary string, count int, judge func(t *testing.T, outcome string, err error)) {
	var specimens []specimen
	for i := range 8 {
		specimens = append(specimens, prepare(t, binary, i >= 4, i%4 < 2, of([]syscall.Signal{syscall.SIGKILL, syscall.SIGTERM}, i)))
	}
	// The journal and history are what cannot be rebuilt, so they come twice.
	streams := append(slices.Clone(streamNames), streamNames[:2]...)
	t.Run("damage", func(t *testing.T) {
		for i := range count {
			if *onlyDamage >= 0 && i != *onlyDamage {
				continue
			}
			t.Run(fmt.Sprint(i), func(t *testing.T) {
				t.Parallel()
				random := rand.New(rand.NewPCG(*seed, uint64(i)))
				outcome, err := of(specimens, random.IntN(len(specimens))).examine(t, binary, of(streams, i), of(harms, i+i/len(streams)), random)
				judge(t, outcome, err)
			})
		}
	})
}

func TestOneReplicaEndsWholeOrWithItsLossNamed(t *testing.T) {
	outcomes := make(chan string, *damageCount)
	eachDamage(t, testproc.Build(t), *damageCount, func(t *testing.T, outcome string, err error) {
		expect.NoError(t, err)
		outcomes <- outcome
	})
	counts := map[string]int{}
	for len(outcomes) > 0 {
		counts[<-outcomes]++
	}
	t.Logf("seed %d: %v", *seed, counts)
}

// After a clean stop NATS trusts its index, and cuts a file only when it first reads it.
func TestAnOutsideNATSThatCutsAFileAsItRunsLosesNothingUnnamed(t *testing.T) {
	binary := testproc.Build(t)
	made := prepare(t, binary, true, true, syscall.SIGTERM)
	for _, stream := range streamNames {
		for _, percent := range []int{0, 2, 33, 67} {
			zero := harm{name: "zero a sector", blocksOnly: true, do: func(data []byte, _ *rand.Rand) ([]byte, string) {
				at := len(data) * percent / 100 &^ 511
				clear(data[at:min(at+512, len(data))])
				return data, fmt.Sprint("from ", at)
			}}
			t.Run(fmt.Sprint(stream, "/", percent), func(t *testing.T) {
				t.Parallel()
				_, err := made.examine(t, binary, stream, zero, rand.New(rand.NewPCG(*seed, 0)))
				expect.NoError(t, err)
			})
		}
	}
}
