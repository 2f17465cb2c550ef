package seaweedfs

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/muster/muster/worker"
)

var scriptType = jobType[scriptRun]{
	name: "admin_script",
	descriptor: worker.Descriptor{
		Description: "Run a script in the SeaweedFS shell at each interval",
		Policy:      policy(map[string]string{"retry_limit": "0"}),
		AdminForm: []worker.Section{{Title: "Script", Fields: []worker.Field{{
			Name: "script", Type: worker.String, Multiline: true, Label: "Commands", Required: true,
			Help: "For weed shell, on lines of their own or with semicolons between them. They run under the cluster's lock, and may run twice",
		}}}},
		WorkerForm: []worker.Section{lockSection},
	},
	plan: func(_ context.Context, _ *cluster, config worker.Values, _ io.Writer) ([]worker.Proposal[scriptRun], error) {
		lines := scriptOf(config)
		if len(lines) == 0 {
			return nil, nil
		}
		return []worker.Proposal[scriptRun]{{Payload: scriptRun{hashOf(lines)}, DedupeKey: hashOf(lines), Summary: strings.Join(lines, "; ")}}, nil
	},
	act: runScript,
}

// A scriptRun is the payload of an admin_script job. The text comes from the config alone.
type scriptRun struct {
	// SHA256, if set, is that of the script that the job was made for.
	SHA256 string `json:"sha256,omitempty"`
}

// scriptOf leaves out comments, and the locking that scripts for the shell come with.
func scriptOf(config worker.Values) (lines []string) {
	for line := range strings.Lines(config.String("script")) {
		for command := range strings.SplitSeq(line, ";") {
			command = strings.TrimSpace(command)
			if command == "exit" || command == "quit" {
				return lines
			}
			if strings.HasPrefix(command, "#") {
				break
			}
			if !slices.Contains([]string{"", "lock", "unlock"}, command) {
				lines = append(lines, command)
			}
		}
	}
	return lines
}

func hashOf(lines []string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(lines, "\n"))))
}

func runScript(ctx context.Context, c *cluster, job *worker.Job[scriptRun]) (outcome, error) {
	lines := scriptOf(job.Config)
	if job.Payload.SHA256 != "" && job.Payload.SHA256 != hashOf(lines) {
		return skipped("the script has changed since this job was made")
	}
	job.Progress(0, "locking")
	sh, err := c.lockedShell(ctx, &job.JobInfo)
	if err != nil {
		return outcome{}, err
	}
	defer sh.close()

	var failures []error
	for i, line := range lines {
		job.Report(worker.Progress{Percent: float64(100*i) / float64(len(lines)), Stage: fmt.Sprintf("line %d of %d", i+1, len(lines)), Message: line})
		fmt.Fprintln(job.Log(), ">", line)
		err := sh.run(ctx, line, logTo(&job.JobInfo))
		if err != nil {
			failures = append(failures, fmt.Errorf("line %d: %w", i+1, err))
		}
		if ctx.Err() != nil || errors.Is(err, errShellEnded) {
			break
		}
	}
	if len(failures) > 0 {
		return outcome{}, errors.Join(failures...)
	}
	return done("every line ran with no error")
}
