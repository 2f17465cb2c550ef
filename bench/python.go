package main

import (
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const pythonProcesses = "8"

var pythonText = strings.Repeat("x", smallPayload)

//go:embed python/*.py
var pythonApps embed.FS

// A pythonRun is the folder and the interpreter that Muster and Celery get alike.
type pythonRun struct{ dir, interpreter string }

func measurePython(interpreter string, measure func(context.Context, pythonRun, int) (float64, error)) func(context.Context, string, int, figures) error {
	return func(ctx context.Context, dir string, jobs int, into figures) (err error) {
		apps, _ := fs.Sub(pythonApps, "python") // The name is sound.
		if err = os.CopyFS(dir, apps); err == nil {
			into[drainPython], err = measure(ctx, pythonRun{dir, interpreter}, jobs)
		}
		return err
	}
}

func (r pythonRun) command(ctx context.Context, env []string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Env = r.dir, append(os.Environ(), env...)
	return cmd
}

func finish(cmd *exec.Cmd) error {
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd.Path, err, output)
	}
	return nil
}

// drainWarm starts a worker on a full queue. The clock starts once a tenth is done, so that no start of an interpreter counts.
func drainWarm(ctx context.Context, worker *exec.Cmd, jobs int, left func() (int, error)) (float64, error) {
	running, err := startServer(ctx, worker, func() error { return nil })
	if err != nil {
		return 0, err
	}
	var began time.Time
	var timed int
	err = await(ctx, 10*time.Minute, func() (bool, error) {
		n, err := left()
		if began.IsZero() && n <= jobs*9/10 {
			began, timed = time.Now(), n
		}
		if n > jobs/50 {
			// Asking costs time, and matters only near the end.
			time.Sleep(10 * poll)
		}
		return n == 0, err
	})
	rate := float64(timed) / time.Since(began).Seconds()
	if running.stop(); err != nil {
		return 0, fmt.Errorf("%w\n%.2000s", err, &running.output)
	}
	return rate, nil
}

func musterInPython(binary string) func(context.Context, pythonRun, int) (float64, error) {
	return func(ctx context.Context, r pythonRun, jobs int) (float64, error) {
		natsAt, natsErr := freeAddress()
		httpAt, httpErr := freeAddress()
		if err := cmp.Or(natsErr, httpErr); err != nil {
			return 0, err
		}
		lasting := context.WithoutCancel(ctx)
		env := []string{"MUSTER_SERVER=" + natsAt, "VIRTUAL_ENV=" + r.dir}
		// This is all that a worker needs of a virtual environment.
		if err := cmp.Or(os.Mkdir(r.dir+"/bin", 0o700), os.Symlink(r.interpreter, r.dir+"/bin/python")); err != nil {
			return 0, err
		}
		admin, err := startServer(ctx, r.command(lasting, nil, binary, "admin", "serve", "--nats-listen", natsAt, "--http-listen", httpAt),
			func() error { return getJSON(ctx, "http://"+httpAt+"/api/v1/caller", new(json.RawMessage)) })
		if err != nil {
			return 0, err
		}
		defer admin.stop()
		submit := r.command(ctx, env, binary, "job", "submit", "noop", "--file", "-", "--id", "bench")
		submit.Stdin = strings.NewReader(strings.Repeat(`{"text":"`+pythonText+`"}`+"\n", jobs))
		if err := finish(submit); err != nil {
			return 0, err
		}
		worker := r.command(lasting, env, binary, "worker", "run", "--python", "muster_noop:app", "--slots", pythonProcesses)
		return drainWarm(ctx, worker, jobs, func() (int, error) {
			var batch struct {
				Jobs struct{ Completed, Failed int }
			}
			err := getJSON(ctx, "http://"+httpAt+"/api/v1/queues/default/batches/bench", &batch)
			if batch.Jobs.Failed > 0 {
				err = errors.New("a job has failed")
			}
			return jobs - batch.Jobs.Completed, err
		})
	}
}

func getJSON[T any](ctx context.Context, url string, into *T) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return errors.New(reply.Status)
	}
	return json.NewDecoder(reply.Body).Decode(into)
}

// celery has a Redis that stores nothing, which is the fastest.
func celery(ctx context.Context, r pythonRun, jobs int) (float64, error) {
	server, err := startRedis(ctx, site{dir: r.dir}, "--appendonly", "no")
	if err != nil {
		return 0, err
	}
	defer server.stop()
	broker, env := redis.NewClient(&redis.Options{Addr: server.address}), []string{"BROKER=redis://" + server.address}
	defer broker.Close()
	if err := finish(r.command(ctx, env, r.interpreter, "celery_noop.py", strconv.Itoa(jobs), pythonText)); err != nil {
		return 0, err
	}
	worker := r.command(context.WithoutCancel(ctx), env, r.interpreter, "-m", "celery", "--app", "celery_noop", "worker", "--pool", "prefork",
		"--concurrency", pythonProcesses, "--loglevel", "warning", "--without-gossip", "--without-mingle", "--without-heartbeat")
	return drainWarm(ctx, worker, jobs, func() (int, error) {
		waiting, waitingErr := broker.LLen(ctx, "celery").Result()
		fetched, err := broker.HLen(ctx, "unacked").Result()
		return int(waiting + fetched), cmp.Or(waitingErr, err)
	})
}
