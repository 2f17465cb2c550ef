package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/redact"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/process"
)

// runOnWorker adds to the failure of a shell what is wrong with the scripts that it was to run.
// For most flaws, a shell says only "not found".
func runOnWorker(ctx context.Context, spec process.Spec) error {
	err := process.Run(ctx, spec)
	exit, failed := errors.AsType[*exec.ExitError](err)
	if !failed || !exit.Exited() || ctx.Err() != nil || runtime.GOOS == "windows" {
		return err
	}
	calls := callsIn(spec.Script)
	if len(spec.Args) > 0 && (call{words: spec.Args}).isShell() {
		calls = []call{{words: spec.Args}}
	}
	if flaw := firstFlaw(calls, spec); flaw != "" {
		return fmt.Errorf("%w (%s)", err, flaw)
	}
	return err
}

func firstFlaw(calls []call, spec process.Spec) string {
	for _, c := range calls {
		if c.words[0] == "exec" && len(c.words) > 1 {
			c.words = c.words[1:]
		}
		var flaw string
		switch at := slices.IndexFunc(c.words, scriptOption.MatchString); {
		case c.words[0] == "cd":
			return "" // What follows is in another folder.
		case c.isShell() && at > 0 && at+1 < len(c.words):
			flaw = firstFlaw(callsIn(c.words[at+1]), spec)
		case (c.isShell() || c.words[0] == ".") && len(c.words) > 1:
			flaw = process.FlawInText(c.words[1], spec)
		default:
			// The shell says it well enough of a program that is not there.
			if err := process.Check(c.words[0], spec); err != nil && !errors.Is(err, exec.ErrNotFound) && !errors.Is(err, fs.ErrNotExist) {
				flaw = err.Error()
			}
		}
		if flaw != "" {
			return flaw
		}
	}
	return ""
}

// runQuietly runs a program on the worker, and keeps only its last words.
func (t *Type) runQuietly(ctx context.Context, p *program, values *scope, note func(string)) error {
	spec, env, err := t.fill(p, values)
	if err != nil {
		return err
	}
	var last lastWords
	output := maskOf(values.job).Writer(&last)
	spec.Env, spec.Stdout, spec.Note = append(spec.Env, env...), output, note
	err = errors.Join(runOnWorker(ctx, spec), output.Flush())
	return last.explain(cmp.Or(context.Cause(ctx), err))
}

func maskOf(job *worker.Job[json.RawMessage]) redact.Mask {
	return redact.Of(job.Secrets, job.Config, job.Sensitive)
}

// notesTo makes a [process.Spec.Note] that writes lines to a log.
func notesTo(log io.Writer, mask redact.Mask) func(string) {
	return func(note string) { fmt.Fprintln(log, "muster:", oneLine(note, mask)) }
}

// oneLine masks first, since a secret that has been cut or respaced would not be known.
func oneLine(note string, mask redact.Mask) string {
	return limits.Clip(strings.Join(strings.Fields(mask.Text(note)), " "), limits.Note)
}
