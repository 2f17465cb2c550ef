//go:build unix

package command

import (
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/workertest"
)

func write(t *testing.T, kind *Type, name, text string) {
	path := filepath.Join(kind.dir, name)
	expect.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	expect.NoError(t, os.WriteFile(path, []byte(text), 0o700))
}

func TestTheOutputAndResultOfALeftoverCount(t *testing.T) {
	t.Parallel()
	outcome := execute(t, `run: (sleep 0.2; printf late; echo 7 > "$MUSTER_RESULT") & sleep 1000 &`, "{}")
	expect.Equal(t, string(outcome.Result), "7")
	expect.Contains(t, outcome.Log, "late\nmuster: stopped a process that the command left running: ")
}

func TestADetectorsLeftoverIsNamedInItsLog(t *testing.T) {
	t.Parallel()
	kind := expect.Must(load(t, typeWith(`detect: {run: "(sleep 0.1; echo late) & sleep 1000 &"}`)))[0]
	var log strings.Builder
	expect.Equal(t, len(expect.Must(workertest.Detect(t, kind.Detect, workertest.Setup{RunLog: &log}))), 1)
	expect.Contains(t, log.String(), "left running")
}

// stopOnWrite ends a context once a program has printed.
type stopOnWrite func()

func (stop stopOnWrite) Write(text []byte) (int, error) {
	stop()
	return len(text), nil
}

func TestAProgramHasItsOwnStopTimeoutAndLog(t *testing.T) {
	t.Parallel()
	ctx, stop := context.WithCancel(t.Context())
	var log strings.Builder
	expect.Error(t, Program{
		Args: []string{"sh", "-c", "trap '' TERM; echo; sleep 1000"}, Output: stopOnWrite(stop), StopTimeout: 50 * time.Millisecond, Logger: slog.New(slog.NewTextHandler(&log, nil)),
	}.Run(ctx), nil, "killed")
	expect.Contains(t, log.String(), "50ms after TERM")
}

func TestACommandHasItsJobsStopTimeout(t *testing.T) {
	t.Parallel()
	kind := expect.Must(load(t, typeWith(`run: trap '' TERM; touch ready; sleep 1000`)))[0]
	ctx, stop := context.WithCancel(t.Context())
	go func() {
		defer stop()
		for _, err := os.Stat(kind.dir + "/ready"); err != nil && ctx.Err() == nil; _, err = os.Stat(kind.dir + "/ready") {
			time.Sleep(10 * time.Millisecond)
		}
	}()
	outcome := workertest.Run(t, func(_ context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		job.StopTimeout = 50 * time.Millisecond
		return kind.Execute(ctx, job)
	}, json.RawMessage("{}"), workertest.Setup{})
	expect.Contains(t, outcome.Log, "50ms after TERM")
}

func TestEveryKindOfCommandComesFromItsOwnPATH(t *testing.T) {
	kind := expect.Must(load(t, typeWith("env: {PATH: bin}\nkind: service\nrun: [own]\ndetect: {run: [own]}\nprewarm: [own]\nhealth: {run: [own]}")))[0]
	write(t, kind, "bin/own", "#!/bin/sh\necho a")
	job := &worker.Job[json.RawMessage]{}
	expect.Equal(t, workertest.Run(t, kind.Execute, json.RawMessage("{}"), workertest.Setup{}).Log, "a\n")
	expect.Equal(t, expect.Must(detect(t, kind, nil)), `a={"line":"a"}`)
	expect.NoError(t, kind.getReady(t.Context(), job))
	expect.NoError(t, kind.checkHealth(t.Context(), job))
	expect.NoError(t, kind.findProgram())
	expect.NoError(t, Program{Args: []string{"own"}, Env: []string{"PATH=" + kind.dir + "/bin"}}.Run(t.Context()))
}

func TestStdinIsThePayloadOrNothing(t *testing.T) {
	for key, want := range map[string]string{"": "[1]", "stdin: payload": "[1]", "stdin: none": ""} {
		outcome := execute(t, "run: [cat]\n"+key, "[1]")
		expect.NoError(t, outcome.Err)
		expect.Equal(t, outcome.Log, want)
	}
}

func TestStdinResolvesToAFile(t *testing.T) {
	expect.Equal(t, execute(t, `run: cat "$(realpath /dev/stdin)"`, "[1]").Log, "[1]")
}

func TestAShellsFailureNamesTheFlawInItsScript(t *testing.T) {
	for run, want := range map[string]string{
		"./crlf": "CRLF", "echo a && exec ./crlf b": "CRLF", "sh crlf": "CRLF", "[sh, crlf]": "CRLF", "[sh, -c, ./crlf]": "CRLF",
		"./orphan | cat; false": "interpreter /no/such", "[./plain]": "no #! line",
	} {
		kind := expect.Must(load(t, typeWith("run: "+run)))[0]
		write(t, kind, "crlf", "#!/bin/sh\r\ntrue\r\n")
		write(t, kind, "orphan", "#!/no/such\n")
		write(t, kind, "plain", "exit 3\n")
		expect.Error(t, workertest.Run(t, kind.Execute, json.RawMessage("{}"), workertest.Setup{}).Err, nil, want)
	}
}

func TestBytesThatAreNotUTF8ReachArgumentsAndVariables(t *testing.T) {
	const lines = `env: {V: "{{payload.v}}", M: "{{MODEL_NAME}}"}` + "\n" + `run: [sh, -c, 'printf %s "$V$M$0"', "{{payload.v}}"]`
	expect.Equal(t, execute(t, lines, `{"v":"caf\udce9","model":"\udcff"}`).Log, "caf\xe9\xffcaf\xe9")
	expect.Error(t, execute(t, lines, `{"v":"\ud83d","model":"m"}`).Err, nil, "{{payload.v}}", `\ud83d`)
}

func TestADetectorsOutputBecomesProposalsUnchanged(t *testing.T) {
	t.Parallel()
	for script, want := range map[string]struct{ found, cause string }{
		`printf 'caf\351\n\377\376\n'`:                                       {found: `"caf\udce9"={"line":"caf\udce9"} "\udcff\udcfe"={"line":"\udcff\udcfe"}`},
		`printf '\377\376\nb\n'`:                                             {found: `"\udcff\udcfe"={"line":"\udcff\udcfe"} b={"line":"b"}`},
		`printf '{"payload":"\351","dedupe_key":"\\udce9"}'`:                 {found: `"\udce9"="\udce9"`},
		`printf '{"dedupe_key":"\\ud800"}\nb'`:                               {`b={"line":"b"}`, "half of a character"},
		`printf '.\0./a\0'`:                                                  {found: `.={"line":"."} ./a={"line":"./a"}`},
		`printf 'a\0b\0'`:                                                    {found: `a={"line":"a"} b={"line":"b"}`},
		`printf 'a\nb\r\0 \0{"tenant":1}\0c\n\0'`:                            {found: "a\nb\r" + `={"line":"a\nb\r"}  ={"line":" "} {"tenant":1}={"line":"{\"tenant\":1}"} c` + "\n" + `={"line":"c\n"}`},
		`printf 'a\nb'; sleep 0.3; printf '\0'`:                              {found: "a\nb" + `={"line":"a\nb"}`},
		`printf 'a\nb\0c\nd\n'`:                                              {`a={"line":"a"} d={"line":"d"}`, "line 2"},
		`printf '\377\376a\0\r\0\n\0'`:                                       {found: `a={"line":"a"}`},
		`printf 'a\0b\0\n\0'`:                                                {found: `ab={"line":"ab"}`},
		`printf '\357\273\277a\n'`:                                           {found: `a={"line":"a"}`},
		`echo a; head -c 999999 /dev/zero | tr '\0' x; echo; echo b`:         {`a={"line":"a"} b={"line":"b"}`, "line 2 of the detector's output: it is over the limit"},
		`printf 'a\0'; head -c 999999 /dev/zero | tr '\0' x; printf '\0b\0'`: {`a={"line":"a"} b={"line":"b"}`, "over the limit"},
		`printf 'a\nhal'; kill -KILL $$`:                                     {`a={"line":"a"}`, "killed"},
		`printf 'a\0/data/'; exit 124`:                                       {`a={"line":"a"}`, "exit status 124"},
		`printf 'a\n/data/'; exit 1`:                                         {`a={"line":"a"}`, "exit status 1"},
		`echo a; (printf /data/; sleep 1000) &`:                              {`a={"line":"a"}`, "line 2 of the detector's output: it has no newline"},
	} {
		found, err := detect(t, expect.Must(load(t, typeWith("detect:\n  run: |\n    "+script)))[0], nil)
		if found != want.found || (err == nil) != (want.cause == "") || err != nil && !strings.Contains(err.Error(), want.cause) {
			t.Errorf("%s: got %q and %v, want %q", script, found, err, want)
		}
	}
}

func TestGlobEntersFoldersWhoseNamesAreNotUTF8(t *testing.T) {
	kind := expect.Must(load(t, typeWith(`detect: {glob: "in/**/*"}`)))[0]
	if os.MkdirAll(kind.dir+"/in/\xe9", 0o700) != nil {
		t.Skip("the file system takes only UTF-8")
	}
	write(t, kind, "in/\xe9/\xff", "")
	expect.NoError(t, os.Symlink("nowhere", kind.dir+"/in/dangling"))
	expect.Equal(t, expect.Must(detect(t, kind, nil)), `"in/\udce9/\udcff"={"path":"in/\udce9/\udcff"}`)
}

func TestADetectorKeepsTheFoldersOfItsPATHThatNeedNoJob(t *testing.T) {
	kind := expect.Must(load(t, typeWith(`env: {PATH: "{{WORKSPACE}}/bin:bin:/bin:/x/{{payload.v}}"}`+"\ndetect: {run: [date]}")))[0]
	write(t, kind, "bin/date", "#!/bin/sh\necho $PATH")
	expect.Equal(t, expect.Must(detect(t, kind, nil)), `bin:/bin={"line":"bin:/bin"}`)
}
