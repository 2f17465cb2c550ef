package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
)

var (
	live         = []client.State{client.Pending, client.Assigned, client.Running}
	unsuccessful = []client.State{client.Failed, client.Canceled, client.Stale}
)

func jobCommand() *cli.Command {
	return group("job", "Submit, find, follow and change jobs",
		submitCommand(),
		remote("show", "ID", "Show a job", showJob),
		remote("why", "ID", "Say why a job is waiting", explainJob),
		remote("logs", "ID", "Print a job's log", printLogs, switchFlag("follow", "go on until the job ends", "f")),
		checkedRemote("list", "", "List jobs, newest first", listJobs,
			append(filterFlags(50), switchFlag("by-failure", "only failed and stale jobs, by when they failed"))...),
		jobErrorsCommand(),
		checkedRemote("wait", "[ID…]", "Wait for jobs to end, by id or by filter; exit 0 if all completed", waitJobs,
			append(filterFlags(0), switchFlag("all", "wait until the queue has no live job; any job that it still keeps then counts"), timeoutFlag())...),
		checkedRemote("cancel", "[ID…]", "Cancel jobs by id or by filter, or a run by id", cancelJobs,
			append(changeFlags(), textFlag("reason", "", "say why, in `TEXT` that is kept with the job"))...),
		checkedRemote("retry", "[ID…]", "Run failed, canceled or stale jobs again, by id or by filter", retryJobs, changeFlags()...),
		withHelp(checkedRemote("set", "[ID…] KEY=VALUE…", "Change pending jobs in place, by id or by filter", setJobs, changeFlags()...), setJobsHelp),
	)
}

var jobListing = listing[client.Job]{
	header: "ID,TYPE,STATE,TENANT,SUBMITTED,DETAIL",
	empty:  "No job matches.",
	row: func(c *cli.Context, job client.Job) []string {
		return []string{job.ID, job.Type, string(job.State), job.Tenant, when(c, job.SubmittedAt), jobDetail(job)}
	},
}

// jobDetail is the one thing most worth knowing of a job.
func jobDetail(job client.Job) string {
	if job.State == client.Completed {
		return oneLine(string(job.Result))
	}
	return cmp.Or(job.Problem, job.Endpoint, oneLine(job.WaitingReason), oneLine(api.PlainText(job.Error)), describeProgress(job.Progress))
}

func oneLine(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = strings.TrimSpace(line)
	}
	return strings.Join(lines, " ")
}

func describeProgress(p *client.Progress) string {
	if p == nil {
		return ""
	}
	return strings.TrimSuffix(strings.TrimSpace(fmt.Sprintf("%.0f%% %s: %s", p.Percent, p.Stage, p.Message)), ":")
}

func listJobs(c *cli.Context) (remoteAction, error) {
	filter, err := parseFilter(c)
	if filter.ByFailure = c.Bool("by-failure"); err == nil {
		err = filter.Check()
	}
	return func(c *cli.Context, m *client.Client) error {
		shown := 0
		err := jobListing.stream(c, func(yield func(client.Job, error) bool) {
			m.List(c.Context, filter)(func(job client.Job, err error) bool {
				shown++
				return yield(job, err)
			})
		})
		if err == nil && shown == filter.Limit && !c.IsSet("limit") {
			tell(c, "These are the newest %d. --limit 0 lists all.", shown)
		}
		return err
	}, err
}

func showJob(c *cli.Context, m *client.Client) error {
	job, err := m.Job(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, job)
	}
	for _, field := range [][2]string{
		{"id", job.ID}, {"type", job.Type}, {"state", string(job.State)}, {"problem", job.Problem}, {"waiting", job.WaitingReason}, {"progress", describeProgress(job.Progress)},
		{"endpoint", job.Endpoint}, {"nodes", unlessZero(job.Nodes)}, {"gpus", unlessZero(job.GPUs)},
		{"asks for", amounts{job.CPUs, job.Memory, job.Resources}.String()},
		{"summary", job.Summary}, {"tenant", job.Tenant}, {"priority", number(job.Priority)}, {"dedupe key", job.DedupeKey},
		{"concurrency key", job.ConcurrencyKey}, {"requires", joinLabels(job.Require)}, {"run", job.Run}, {"schedule", job.Schedule},
		{"pipeline", job.Pipeline}, {"needs", strings.Join(job.Needs, ", ")}, {"when", string(job.When)},
		{"batch", job.Batch}, {"parent", describeParent(job)}, {"children", unlessZero(job.Children)}, {"tags", joinLabels(job.Tags)},
		{"prefers", joinLabels(job.Prefer)}, {"on duplicate", string(job.OnDuplicate)}, {"timeout", job.ExecutionTimeout}, {"retry limit", describeRetryLimit(job)},
		{"submitted", when(c, job.SubmittedAt)}, {"submitted by", job.SubmittedBy}, {"not before", when(c, job.NotBefore)}, {"expires", when(c, job.ExpiresAt)},
		{"finished", when(c, job.FinishedAt)},
		{"payload", string(job.Payload)}, {"result", string(job.Result)}, {"error", job.Error},
	} {
		terminal.Field(c.App.Writer, field[0], field[1])
	}
	for _, a := range job.Attempts {
		text := fmt.Sprintf("on %s, started %s", workersOf(a), when(c, a.StartedAt))
		if a.GPUs > 0 {
			text += " with " + spelling.Count(a.GPUs, "GPU")
		}
		if !a.FinishedAt.IsZero() {
			text += ", took " + spelling.Roughly(a.FinishedAt.Sub(a.StartedAt))
		}
		if failure, _, _ := strings.Cut(a.Error, "\n"); failure != "" {
			text += ": " + strings.TrimSuffix(failure, ":")
		}
		terminal.Field(c.App.Writer, "attempt "+number(a.Number), text)
		terminal.Field(c.App.Writer, "  asked for", amounts{a.CPUs, a.Memory, a.Resources}.String())
		terminal.Field(c.App.Writer, "  used", describeUsage(a))
	}
	return nil
}

func describeParent(job client.Job) string {
	if job.Then {
		return job.Parent + ", after its other children"
	}
	return job.Parent
}

func describeRetryLimit(job client.Job) string {
	switch {
	case job.RetryLimit == nil:
		return ""
	case *job.RetryLimit == settings.Unlimited:
		return "unlimited"
	}
	return number(*job.RetryLimit)
}

func workersOf(a client.Attempt) string { return cmp.Or(strings.Join(a.Members, ", "), a.Worker) }

func explainJob(c *cli.Context, m *client.Client) error {
	job, err := m.Job(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, job)
	}
	text := fmt.Sprintf("%s is not waiting: it is %s", job.ID, job.State)
	switch {
	case job.WaitingReason != "":
		text = fmt.Sprintf("%s is %s: %s", job.ID, job.State, oneLine(job.WaitingReason))
	case job.State == client.Assigned:
		text = fmt.Sprintf("%s is assigned: worker %s has yet to accept it", job.ID, job.Attempts[len(job.Attempts)-1].Worker)
	case job.State == client.Running:
		text += " on worker " + workersOf(job.Attempts[len(job.Attempts)-1])
	case job.Error != "":
		text += ": " + oneLine(job.Error)
	}
	fmt.Fprintln(c.App.Writer, terminal.Line(text))
	return nil
}

func printLogs(c *cli.Context, m *client.Client) error {
	if c.Bool("json") {
		return usage("a log is text, and has no JSON form")
	}
	read, out := m.Logs, terminal.Disarm(c.App.Writer)
	if c.Bool("follow") {
		read = m.FollowLogs
	}
	return cmp.Or(read(c.Context, c.Args().First(), out), out.Close())
}
