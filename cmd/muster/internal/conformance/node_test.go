//go:build programs

package conformance

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestNodeWorkerPassesAndEachBreakOfItFails(t *testing.T) {
	installed := t.TempDir()
	expect.NoError(t, os.CopyFS(installed, os.DirFS("../../../../examples/node-worker")))
	if output, err := exec.CommandContext(t.Context(), "npm", "ci", "--prefix", installed).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	for _, test := range []struct{ want, right, wrong string }{
		{"", "", ""},
		{`hello: on muster.default.hello.`, "detect_slots: 1", "detection_slots: 1"},
		{"descriptor: ", `type: "FIELD_TYPE_INTEGER"`, `type: "FIELD_TYPE_BOOL"`},
		{"result: on muster.default.complete.", `"OUTCOME_COMPLETED", result }`, `"OUTCOME_COMPLETED", result: JSON.parse(result) }`},
		{"result: a job", "return payload;", "return JSON.stringify(asked);"},
		{"detection: its config has a count of 5", "n < config.count", "n < 3"},
		{"failure: ", "if (asked.fail)", "if (false)"},
		{"progress: ", "if (asked.progress)", "if (false)"},
		{"heartbeat: ", "slots_used: this.#running()", "held: []"},
		{"cancel: ", "undefined, { signal });", "undefined);"},
		{"acceptance: ", "if (job.accept_first) await", "if (job.accept_first) void 0 && await"},
		{"capacity: with all 4 slots full", "this.#running() >= this.#slots", "false"},
		{"capacity: it should pass over", "this.#held.has(token)) return;", "this.#held.has(token)) return run({ stop: new AbortController() });"},
		{"admin restart: ", "await this.#insist(`complete.", "await this.#ask(`complete."},
		{"instance: ", "&& !forAnother", ""},
		{"drop: ", "this.#drop(reply?.drop);", ""},
		{"old owner: ", "&& !fromOldOwner ", ""},
	} {
		t.Run(test.want, func(t *testing.T) {
			t.Parallel()
			folder, found := t.TempDir(), false
			expect.NoError(t, os.CopyFS(folder, os.DirFS(installed)))
			for _, name := range []string{"worker.js", "muster.js"} {
				text := string(expect.Must(os.ReadFile(filepath.Join(installed, name))))
				found = found || strings.Contains(text, test.right)
				expect.NoError(t, os.WriteFile(filepath.Join(folder, name), []byte(strings.Replace(text, test.right, test.wrong, 1)), 0o600))
			}
			expect.Equal(t, found, true)
			failed := failures(t, "node", filepath.Join(folder, "worker.js"))
			t.Log(failed)
			expect.Equal(t, failed[:min(len(failed), max(len(test.want), 1))], test.want)
		})
	}
}
