//go:build unix

package command

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/workertest"
)

// obedient runs the file "do" for each request, and replies with its pid unless that has replied.
const obedient = `reply() { printf '{"id":%s,%s}\n' "$id" "$1" >"$MUSTER_REPLIES"; }
end() { reply "$1"; ended=yes; }
[ ! -e start ] || . ./start
while IFS= read -r request <&3; do
	id=${request#*:}; id=${id%%,*}; ended=
	. ./do
	[ "$ended" ] || reply "\"result\":$$"
done 3<"$MUSTER_REQUESTS"
`

type warmRig struct {
	*Type
	t *testing.T
}

func newWarmRig(t *testing.T, lines string) *warmRig {
	t.Parallel()
	if !strings.HasPrefix(lines, "warm:") {
		lines += "\nwarm: true"
	}
	r := &warmRig{expect.Must(load(t, typeWith("run: [sh, obedient.sh]\n"+lines)))[0], t}
	r.machine.Logger = slog.New(slog.DiscardHandler)
	r.write("obedient.sh", obedient)
	t.Cleanup(r.machine.pool.Close)
	return r
}

func (r *warmRig) write(name, text string) {
	expect.NoError(r.t, os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o600))
}

func (r *warmRig) await(name string) {
	expect.Eventually(r.t, name+" is there", func() bool { return os.Remove(filepath.Join(r.dir, name)) == nil })
}

func (r *warmRig) do(script string, setup workertest.Setup) workertest.Outcome[json.RawMessage] {
	r.write("do", script)
	setup.Descriptor = r.descriptor
	return workertest.Run(r.t, r.Execute, json.RawMessage(`{"model": "m"}`), setup)
}

// pid is that of the process which does a job.
func (r *warmRig) pid(setup workertest.Setup) int {
	r.t.Helper()
	outcome := r.do("", setup)
	expect.NoError(r.t, outcome.Err)
	return expect.Must(strconv.Atoi(string(outcome.Result)))
}

func (r *warmRig) awaitEnd(pid int) {
	r.t.Helper()
	expect.Eventually(r.t, "the process has ended", func() bool { return syscall.Kill(pid, 0) != nil })
}

// cancel stops a job once it has made the file "began".
func (r *warmRig) cancel(script string, stopTimeout time.Duration) workertest.Outcome[json.RawMessage] {
	r.write("do", script)
	return workertest.Run(r.t, func(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		ctx, cancel := context.WithCancelCause(ctx)
		go func() {
			r.await("began")
			cancel(worker.ErrCanceled)
		}()
		job.StopTimeout = stopTimeout
		return r.Execute(ctx, job)
	}, json.RawMessage("{}"), workertest.Setup{})
}

var plain = workertest.Setup{}

func TestAWarmProgramGetsItsJobAndGivesAllThatAJobCan(t *testing.T) {
	r := newWarmRig(t, "config: {n: {type: integer, default: 7}}\nspawns: [b]")
	first := r.pid(plain)
	r.write("do", `printf '%s\n' "$request"; cat; echo "<${MUSTER_JOB_ID-}>" >&2; echo '{"id":2,"result":"noise"}'
reply '"progress":40,"stage":"copying","message":"a"'; reply '"child":{"name":"c","type":"b","payload":18446744073709551617}'
end '"result":[-9223372036854775809]'`)
	outcome := workertest.Run(t, r.Execute, json.RawMessage("{\n\"n\": 18446744073709551617, \"s\": \"\u2028\\udce9\"}"),
		workertest.Setup{Descriptor: r.descriptor, Tenant: "acme", Parents: map[string]any{"up": 1}})
	expect.NoError(t, outcome.Err)
	expect.Equal(t, string(outcome.Result), "[-9223372036854775809]")
	expect.Contains(t, outcome.Log, `{"id":2,"job":{"id":"test-job"`, `"config":{"n":7}`, `"tenant":"acme"`, `"parents":{"up":1}`,
		`"payload":{"n":18446744073709551617,"s":"\u2028\udce9"}}}`+"\n<>\n"+`{"id":2,"result":"noise"}`)
	expect.Equal(t, outcome.Progress[0], worker.Progress{Percent: 40, Stage: "copying", Message: "a"})
	expect.Equal(t, fmt.Sprintf("%s", outcome.Children[0].Payload), "18446744073709551617")

	snooze, _ := errors.AsType[*worker.SnoozeError](r.do(`end '"snooze":"90s"'`, plain).Err)
	expect.Equal(t, snooze.For, 90*time.Second)
	for script, retried := range map[string]bool{`end '"error":"no"'`: true, `end '"error":"no","retry":false'`: false, `reply '"child":{"name":"no"}'`: false} {
		err := r.do(script, plain).Err
		expect.Error(t, err, nil, "no")
		_, final := errors.AsType[*worker.NoRetryError](err)
		expect.Equal(t, !final, retried)
	}
	expect.Equal(t, r.pid(plain), first)
}

func TestALongErrorKeepsItsStartAndItsEnd(t *testing.T) {
	err := newWarmRig(t, "").do(`end "\"error\":\"first $(seq 5000 | tr '\n' ' ') last\""`, plain).Err
	expect.Error(t, err, nil, "first 1 2", "bytes left out", "5000  last")
	expect.Equal(t, len(err.Error()) < 8<<10, true)
}

func TestACrashOrABadLineFailsOnlyItsOwnJob(t *testing.T) {
	r := newWarmRig(t, "")
	for script, want := range map[string]string{
		"echo dying; kill -KILL $$": "ended before it replied: signal: killed: dying",
		"exit 0":                    "ended before it replied: exit status 0",
		`printf '{"id":%s,"result":1}' $id >"$MUSTER_REPLIES"; exit`: "ended before it replied",
		`echo done >"$MUSTER_REPLIES"`:                               "bad line to MUSTER_REPLIES: it is not a whole JSON object on one line: done",
		"id=99":                                                      "its id is 99",
		`reply '"proposal":{}'`:                                      `"proposal" is no reply to "job"`,
		`end '"stopped":true'`:                                       "did not come from its worker",
	} {
		before := r.pid(plain)
		expect.Error(t, r.do(script, plain).Err, nil, want)
		r.awaitEnd(before)
	}
}

func TestWhatAProgramDoesAfterItsReplyNeverReachesTheNextJob(t *testing.T) {
	r := newWarmRig(t, "")
	expect.Equal(t, string(r.do(`end '"result":1'; reply '"result":"again"'; reply '"progress":5'`, plain).Result), "1")
	r.pid(plain)
	for range 20 {
		expect.Equal(t, string(r.do(`end '"result":1'; sleep 0.01; exit 3`, plain).Result), "1")
	}
}

func TestAProgramThatAsksToExitIsGoneBeforeItsJobEnds(t *testing.T) {
	r := newWarmRig(t, "")
	first := r.pid(plain)
	expect.Error(t, r.do(`end '"error":"spoilt","exit":true'; sleep 600`, plain).Err, nil, "spoilt")
	expect.Error(t, syscall.Kill(first, 0), syscall.ESRCH)
}

func TestAProgramThatCannotGetReadyIsTheWorkersFault(t *testing.T) {
	r := newWarmRig(t, "")
	r.write("start", "echo no model; exit 1")
	err := r.do("", plain).Err
	expect.Error(t, err, nil, "before it read from MUSTER_REQUESTS: exit status 1: no model")
	_, notSetUp := errors.AsType[*worker.SetupError](err)
	expect.Equal(t, notSetUp, true)
	// An ordinary command may have done the job, so it must not be run again for free.
	r.write("start", "exit 0")
	_, notSetUp = errors.AsType[*worker.SetupError](r.do("", plain).Err)
	expect.Equal(t, notSetUp, false)
}

func TestACancelAsksFirstAndKillsAfterTheStopTimeout(t *testing.T) {
	r := newWarmRig(t, "")
	const spin = `; : >began; until [ "$ended" ]; do :; done`
	first := r.pid(plain)
	outcome := r.cancel(`trap 'echo saved; end "\"stopped\":true"' TERM`+spin, time.Minute)
	expect.Error(t, outcome.Err, worker.ErrCanceled)
	expect.Equal(t, outcome.Log, "saved\n")
	expect.Equal(t, r.pid(plain), first)

	outcome = r.cancel(`trap 'echo TERM' TERM`+spin, 300*time.Millisecond)
	expect.Error(t, outcome.Err, worker.ErrCanceled)
	expect.Contains(t, outcome.Log, "muster: killed a process that was still running 300ms after TERM")
	expect.Equal(t, strings.Count(outcome.Log, "TERM\n"), 1)
	r.awaitEnd(first)

	// Neither a result nor a child that is left shows that the work has stopped.
	for _, script := range []string{`trap 'end "\"result\":1"' TERM`, `sleep 600 & trap 'end "\"stopped\":true"' TERM`} {
		before := r.pid(plain)
		expect.Error(t, r.cancel(script+spin, time.Minute).Err, worker.ErrCanceled)
		r.awaitEnd(before)
	}
}

func TestAProcessServesOnlyJobsWithItsGPUsSecretsAndValues(t *testing.T) {
	r := newWarmRig(t, "config: {size: {default: s}, key: {sensitive: true}, other: {}}\nenv: {SIZE: '{{config.size}}'}")
	first, seen := r.pid(plain), map[int]bool{}
	expect.Equal(t, r.pid(workertest.Setup{Config: map[string]any{"other": "x"}, Tenant: "acme"}), first)
	for _, setup := range []workertest.Setup{
		plain, {GPUs: []string{}}, {GPUs: []string{"0"}}, {GPUs: []string{"1"}}, {Config: map[string]any{"size": "l"}},
		{Secrets: map[string]string{"k": "first-secret"}}, {Secrets: map[string]string{"k": "second-secret"}},
	} {
		pid := r.pid(setup)
		expect.Equal(t, seen[pid], false)
		expect.Equal(t, r.pid(setup), pid)
		seen[pid] = true
	}
	one := r.pid(workertest.Setup{GPUs: []string{"1"}})
	both := r.do(fmt.Sprintf(`kill -0 %d 2>/dev/null || echo "$CUDA_VISIBLE_DEVICES"`, one), workertest.Setup{GPUs: []string{"0", "1"}})
	expect.Equal(t, both.Log, "0,1\n")

	gang := workertest.Setup{Peers: []string{"a:1", "b:2"}, Rank: 1}
	expect.Equal(t, r.do(`echo "$RANK $MASTER_ADDR"`, gang).Log, "1 a\n")
	r.awaitEnd(r.pid(gang))
}

func TestAProcessEndsAtEachOfItsLimits(t *testing.T) {
	t.Run("jobs", func(t *testing.T) {
		r := newWarmRig(t, "warm: {max_jobs: 2}")
		first := r.pid(plain)
		expect.Equal(t, r.pid(plain), first)
		r.awaitEnd(first)
	})
	t.Run("idle", func(t *testing.T) {
		r := newWarmRig(t, "warm: {idle_timeout: 50ms}")
		r.awaitEnd(r.pid(plain))
	})
	t.Run("memory", func(t *testing.T) {
		r := newWarmRig(t, "warm: {max_memory: 12MiB}")
		first := r.pid(plain)
		expect.Equal(t, string(r.do(`kept=$(head -c 16000000 /dev/zero | tr '\0' x)`, plain).Result), strconv.Itoa(first))
		r.awaitEnd(first)
	})
	t.Run("slots", func(t *testing.T) {
		r := newWarmRig(t, "")
		r.machine.pool.Limit(2)
		with := func(key string) workertest.Setup {
			return workertest.Setup{Secrets: map[string]string{key: "hush-hush"}}
		}
		a, b := r.pid(with("a")), r.pid(with("b"))
		expect.Equal(t, r.pid(with("a")), a)
		expect.Equal(t, r.do(fmt.Sprintf("kill -0 %d 2>/dev/null || echo gone", b), with("c")).Log, "gone\n")
		expect.Equal(t, r.pid(with("a")), a)
	})
}

func TestAWarmProgramDetectsUntilTheRunHasEnough(t *testing.T) {
	r := newWarmRig(t, "detect: {warm: true}")
	r.write("do", `reply '"proposal":{"payload":1,"dedupe_key":"k"}'; reply '"proposal":"path"'; reply '"proposal":{"payload":2}'`)
	found, err := detect(t, r.Type, nil)
	expect.Equal(t, found, "k=1 =2")
	expect.Error(t, err, nil, "proposal 2: it is not an object")
	r.write("do", `while :; do reply '"proposal":{"payload":1}'; done`)
	expect.Error(t, r.Detect(t.Context(), &worker.Detection{}, func(proposal) error { return worker.ErrEnough }), worker.ErrEnough)
}

func TestAProgramDescribesItsOwnTypes(t *testing.T) {
	dir := t.TempDir()
	describe := func(script string) ([]*Type, error) {
		const jobs = "types: {own: {run: x}}\nprograms: {p: {run: [sh, obedient.sh], warm: {max_jobs: 5}}}"
		for name, text := range map[string]string{"obedient.sh": obedient, "do": script, "jobs.yaml": jobs} {
			expect.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		}
		return Load(filepath.Join(dir, "jobs.yaml"))
	}
	types := expect.Must(describe(`end '"result":{"warm":{"max_jobs":1,"idle_timeout":"1s"},"types":{"a":{"policy":{"retry_limit":3},"secrets":["k"]},"b":{"detect":true}}}'`))
	a, b := types[1], types[2]
	expect.Equal(t, fmt.Sprintln(a.name, a.descriptor.Policy, a.secrets, b.secrets, b.detectsWarm, *a.warm, a.warm == b.warm), "a map[retry_limit:3] [k] [] true {1s 5 0} true\n")
	for script, want := range map[string]string{
		`end '"result":{"types":{"a":{"policy":{"retry_limt":3}}}}'`: `p: there is no setting "retry_limt"; the nearest is "retry_limit", in the type a`,
		`end '"result":{"types":{"a":{"run":"other"}}}'`:             `unknown key "run"`,
		`end '"result":{"types":{"own":{}}}'`:                        "has that already",
		`end '"result":{}'`:                                          "no job types",
		"seq 100; exit 1":                                            "p did not say which job types it has: the program ended before it replied: exit status 1\n1\n2\n",
	} {
		_, err := describe(script)
		expect.Error(t, err, nil, want)
	}
}
