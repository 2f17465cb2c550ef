//go:build unix

package command

import (
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/workertest"
)

func execute(t *testing.T, lines, payload string) workertest.Outcome[json.RawMessage] {
	kind := expect.Must(load(t, typeWith(lines)))[0]
	return workertest.Run(t, kind.Execute, json.RawMessage(payload), workertest.Setup{Descriptor: kind.descriptor, Parents: map[string]any{"up": []int{7}}})
}

func TestValuesStayTextInArgumentsAndVariables(t *testing.T) {
	const value = `a b; $(touch x) {{config.c}} *`
	outcome := execute(t, `config: {c: {default: 007}}
env: {V: "<{{payload.v}}>"}
run: [sh, -c, 'printf "%s|" "$V" "$@"', sh, "{{payload.v}}", "{{config.c}}", "{{payload.o}}", "{{parents.up.0}}", '{{"{{"}}.Id}}']`,
		`{"v":"`+value+`","o":{"n":12345678901234567890}}`)
	expect.NoError(t, outcome.Err)
	expect.Equal(t, outcome.Log, "<"+value+">|"+value+`|007|{"n":12345678901234567890}|7|{{.Id}}|`)
}

func TestCommandGetsItsPayloadAndGivesProgressAndAResult(t *testing.T) {
	t.Setenv("MUSTER_TOKEN", "hush")
	t.Setenv("NATS_URL", "nats://user:hush@host")
	outcome := execute(t, `run: env; ls; cat "$MUSTER_PARENTS"; cat > "$MUSTER_RESULT"; echo "40 copying" >> "$MUSTER_PROGRESS"`, `{"a":1}`)
	expect.Equal(t, string(outcome.Result), `{"a":1}`)
	expect.Equal(t, outcome.Progress[0], worker.Progress{Percent: 40, Stage: "copying"})
	expect.Contains(t, outcome.Log, "MUSTER_JOB_ID=test-job", "MUSTER_ATTEMPT=1", "MUSTER_WORKER_ID=test-worker", "\njobs.yaml\n", `{"up":[7]}`)
	expect.Equal(t, strings.Contains(outcome.Log, "hush"), false)
}

func TestAGangTellsLaunchersTheirNodesAndProcesses(t *testing.T) {
	t.Setenv("LOCAL_RANK", "9")
	const show = `run: echo "$NODE_RANK $PET_NODE_RANK/$PET_NNODES $PET_MASTER_ADDR $PET_MASTER_PORT x$PET_NPROC_PER_NODE ${LOCAL_RANK-unset}"`
	peers := []string{"[fd00::1]:8000", "b:8001", "c:8000"}
	for _, test := range []struct {
		env         string
		peers, gpus []string
		want        string
	}{
		{"{}", peers, nil, "1 1/3 fd00::1 8000 x1 0"},
		{"{}", peers, []string{"4"}, "1 1/3 fd00::1 8000 x1 0"},
		{"{}", peers, []string{"4", "5"}, "1 1/3 fd00::1 8000 x2 unset"},
		{"{PET_NPROC_PER_NODE: 8}", peers, nil, "1 1/3 fd00::1 8000 x8 0"},
		{"{}", nil, []string{"4", "5"}, "/   x2 unset"},
		{"{}", nil, nil, "/   x 9"},
	} {
		kind := expect.Must(load(t, typeWith("env: "+test.env+"\n"+show)))[0]
		outcome := workertest.Run(t, kind.Execute, json.RawMessage("{}"), workertest.Setup{Peers: test.peers, Rank: 1, GPUs: test.gpus})
		expect.Equal(t, strings.TrimSpace(outcome.Log), test.want)
	}
}

func TestAWorkerWarnsOfAProgramThatIsMissing(t *testing.T) {
	for lines, warned := range map[string]bool{
		"run: [no-such-program]": true, "run: [./no-such-program]": true, "run: [./jobs.yaml]": true, "run: [sh]": false,
		"run: no-such-program": false, `run: ["{{payload.program}}"]`: false, "env: {PATH: /x}\nrun: [sh]": true,
		"env: {PATH: \"{{payload.path}}\"}\nrun: [no-such-program]": false, "detect: {run: [no-such-program]}": true,
	} {
		var log strings.Builder
		expect.NoError(t, new(Machine).Prepare(t.Context(), slog.New(slog.NewTextHandler(&log, nil)), expect.Must(load(t, typeWith(lines)))...))
		expect.Equal(t, strings.Contains(log.String(), "until its program is installed"), warned)
	}
	t.Setenv("PATH", t.TempDir())
	for _, name := range Templates() {
		expect.Error(t, expect.Must(Template(name)).findProgram(), exec.ErrNotFound)
	}
}

func TestFailureNamesItsCause(t *testing.T) {
	for lines, want := range map[string]string{
		`run: seq 100000; echo last >&2; exit 3`:            "exit status 3:\n99992\n",
		`run: [no-such-program]`:                            "not found",
		`run: [echo, "{{payload.missing}}"]`:                `the payload has no "missing"`,
		`run: echo text > "$MUSTER_RESULT"`:                 "the result is not JSON",
		`run: mkfifo "$MUSTER_RESULT"`:                      "not a regular file",
		`run: head -c 9000000 /dev/zero > "$MUSTER_RESULT"`: "over the limit of 256 KiB",
	} {
		expect.Error(t, execute(t, lines, "{}").Err, nil, want)
	}
}

func detect(t *testing.T, kind *Type, config map[string]any) (string, error) {
	proposals, err := workertest.Detect(t, kind.Detect, workertest.Setup{Descriptor: kind.descriptor, Config: config})
	var found []string
	for _, p := range proposals {
		found = append(found, p.DedupeKey+"="+string(p.Payload))
	}
	return strings.Join(found, " "), err
}

func TestDetectorsLinesBecomeProposalsAndABadOneFailsItAtTheEnd(t *testing.T) {
	kind := expect.Must(load(t, typeWith(`env: {FOR_JOBS: "{{payload.x}}"}
detect: {run: [printf, 'a b\r\n\n{"payload":[1],"dedupe_key":"k"}\n{"paylod":1}\n42']}`)))[0]
	found, err := detect(t, kind, nil)
	expect.Equal(t, found, `a b={"line":"a b"} k=[1] 42={"line":"42"}`)
	expect.Error(t, err, nil, "line 4", `did you mean "payload"`)
}

func TestEndlessDetectorStopsWhenTheRunHasEnough(t *testing.T) {
	for _, run := range []string{"[yes]", "echo a; sleep 600"} {
		kind := expect.Must(load(t, typeWith("detect: {run: "+run+"}")))[0]
		expect.Error(t, kind.Detect(t.Context(), &worker.Detection{}, func(proposal) error { return worker.ErrEnough }), worker.ErrEnough)
	}
}

func TestGlobFindsFilesAndTakesValuesLiterally(t *testing.T) {
	kind := expect.Must(load(t, typeWith("config: {dir: {}}\n"+`detect: {glob: "{{config.dir}}/**/*.log"}`)))[0]
	for _, name := range []string{"[x]/a.log", "[x]/dir.log/b.log", "[x]/c.txt", "x/d.log"} {
		path := filepath.Join(kind.dir, name)
		expect.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		expect.NoError(t, os.WriteFile(path, nil, 0o600))
	}
	expect.Equal(t, expect.Must(detect(t, kind, map[string]any{"dir": "[x]"})), `[x]/a.log={"path":"[x]/a.log"} [x]/dir.log/b.log={"path":"[x]/dir.log/b.log"}`)
	_, err := detect(t, kind, map[string]any{"dir": "missing"})
	expect.Error(t, err, os.ErrNotExist)
}

func TestACommandIsInItsJobsTraceAndNotInItsWorkers(t *testing.T) {
	const parent = "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01"
	t.Setenv("TRACEPARENT", "the worker's")
	const lines = `run: printf "<%s>" "$TRACEPARENT"`
	expect.Equal(t, execute(t, lines, "{}").Log, "<>")
	kind := expect.Must(load(t, typeWith(lines)))[0]
	traced := func(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		return kind.Execute(wire.JoinTrace(ctx, &pb.Trace{Parent: parent}), job)
	}
	expect.Equal(t, workertest.Run(t, traced, json.RawMessage("{}"), workertest.Setup{}).Log, "<"+parent+">")
}

func TestAMissingConfigValueNeverBecomesAnEmptyOne(t *testing.T) {
	t.Setenv("K", "the worker's")
	const config = "config: {dir: {}, empty: {default: ''}, mode: {default: a}, key: {required: true, show_when: {mode: b}}}\n"
	for _, use := range []string{`run: [echo, "./{{config.dir}}/"]`, "run: echo\nenv: {D: '{{config.dir}}'}", "run: echo\nenv: {D: './{{config.key}}/'}"} {
		expect.Error(t, execute(t, config+use, "{}").Err, nil, "{{config.", "has no value", "muster type set")
	}
	outcome := execute(t, config+`run: echo "<$E> ${K-unset}"`+"\nenv: {E: '{{config.empty}}', K: '{{config.key}}'}", "{}")
	expect.Equal(t, outcome.Log, "<> unset\n")
}
