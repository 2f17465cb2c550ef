package command

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func load(t *testing.T, text string) ([]*Type, error) {
	path := filepath.Join(t.TempDir(), "jobs.yaml")
	expect.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return Load(path)
}

// typeWith starts its lines at line 3 of the file.
func typeWith(lines string) string {
	return "types:\n  a:\n    " + strings.ReplaceAll(lines, "\n", "\n    ") + "\n"
}

func TestBrokenJobFileIsNamedByItsLine(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x]\n"
	for i := range 9 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 9))
	}
	for text, want := range map[string]string{
		"":                "is empty",
		bomb:              "too large",
		"types:\n\ta: {}": ":2: this line is indented with a tab",
		"types:\n  a:\n    description:\u00a0x\n    run: x":                     "line 3 has a no-break space",
		"types:\n  a.b: {run: x}":                                               `:2: "a.b" cannot be a job type name`,
		typeWith("description: x"):                                              `:2: the type a needs "run"`,
		typeWith("rnu: x"):                                                      `:3: unknown key "rnu"; the nearest known one is "run"`,
		typeWith("run: x\nrun: y"):                                              `:4: "run" is given twice`,
		typeWith("run: echo {{payload.x}}"):                                     ":3: a string in \"run\" goes to the shell",
		typeWith("run: [echo, {{payload.x}}]"):                                  ":3: a value that starts with {{ needs quotes",
		typeWith(`run: ["{{paylod.x}}"]`):                                       ":3: unknown variable {{paylod.x}}",
		typeWith(`run: ["{{config.x}}"]`):                                       ":3: {{config.x}} is not under",
		typeWith(`run: ["{{GPUS}}"]`):                                           ":3: unknown variable {{GPUS}}",
		typeWith(`run: ["{{SERVICE_PORT}}"]`):                                   ":3: {{SERVICE_PORT}} is only for",
		typeWith(`run: ["{{SECRET:../key}}"]`):                                  `:3: "../key" cannot be a secret's name`,
		typeWith("run: x\nprewarm: [\"{{WORKSPACE}}\"]"):                        ":4: {{WORKSPACE}} cannot be used",
		typeWith("run: x\nkind: daemon"):                                        `:4: "kind" is batch or service`,
		typeWith("run: x\nhealth: {tcp: true}"):                                 `:4: "health" is only for`,
		typeWith("kind: service\nhealth: {http: ok}"):                           `:4: "health": "ok" is not a path`,
		typeWith("kind: service\nhealth: {tcp: true, run: x}"):                  "not by two",
		typeWith("kind: service\nhealth: {startup: 1m}"):                        "nothing to check",
		typeWith("run: x\ncontainer_args: [--init]"):                            `:4: "container_args" is only for`,
		typeWith("run: x\ndetect: {}"):                                          `:4: "detect" takes either`,
		typeWith("policy:\n  retry_limt: 1"):                                    `:4: there is no setting "retry_limt"; the nearest is "retry_limit"`,
		typeWith("policy:\n  retry_backoff: 5"):                                 `:4: retry_backoff: "5" is not a duration`,
		typeWith("config:\n  n: {type: int}"):                                   `:4: unknown type "int"`,
		typeWith("config:\n  n: {type: integer, default: 9, max: 5}"):           ":4: config field n: its default does not fit",
		typeWith("run: x\nwarm: often"):                                         `:4: "warm" is true, false, or limits`,
		typeWith("run: x\nwarm: {max_memory: lots}"):                            `:4: "lots"`,
		typeWith("run: x\nwarm: true\nkind: service"):                           "cannot be warm",
		typeWith("run: x\nwarm: true\nstdin: payload"):                          "reads jobs from MUSTER_REQUESTS",
		typeWith("run: [x, '{{WORKSPACE}}']\nwarm: true"):                       "a process outlasts its job",
		typeWith("run: x\ndetect: {warm: true}"):                                `needs "warm: true"`,
		typeWith("run: [x, '{{payload.m}}']\nwarm: true\ndetect: {warm: true}"): "a program that also detects",
		"programs: {p: {run: x, python: y}}":                                    `needs either "run" or "python"`,
		"programs: {p: {run: x, warm: false}}":                                  "always warm",
		"programs: {p: {run: x, env: {A: '{{context.a}}'}}}":                    "before the worker has joined",
		typeWith(`detect: {glob: "{{payload.x}}"}`):                             ":3: {{payload.x}} cannot be used",
	} {
		_, err := load(t, text)
		expect.Error(t, err, nil, "jobs.yaml", want)
	}
}

func TestJobFileMayHaveAMarkCRLFAndAnchors(t *testing.T) {
	types := expect.Must(load(t, "\ufefftypes:\r\n  a: &base\r\n    run: x\r\n\r\n    policy: {retry_limit: 2}\r\n  b:\r\n    <<: *base\r\n    run: y\r\n"))
	expect.Equal(t, types[1].run.script+types[1].descriptor.Policy["retry_limit"], "y2")
}

func TestAHiddenFieldIsNotRequired(t *testing.T) {
	const config = "run: x\nconfig:\n  key: {required: true, show_when: %s}\n  tls: {type: bool}"
	descriptor := expect.Must(load(t, typeWith(fmt.Sprintf(config, "{tls: true}"))))[0].descriptor
	expect.Must(descriptor.Resolve(nil))
	_, err := descriptor.Resolve(map[string]any{"tls": true})
	expect.Error(t, err, nil, "key", "required")
	for condition, want := range map[string]string{"{ssl: true}": `no field "ssl"`, "{tls: yes}": "as true", "{key: a}": "circle", "tls": "names one field"} {
		_, err := load(t, typeWith(fmt.Sprintf(config, condition)))
		expect.Error(t, err, nil, "jobs.yaml:5", want)
	}
}
