package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/terminal"
)

var (
	live         = []client.State{client.Pending, client.Assigned, client.Running}
	unsuccessful = []client.State{client.Failed, client.Canceled, client.Stale}
)

func jobCommand() *cli.Command {
	return group("job", "Submit, follow, cancel and retry jobs",
		submitCommand(),
		remote("show", "ID", "Show a job", showJob),
		remote("why", "ID", "Say why a job is waiting", explainJob),
		remote("logs", "ID", "Print a job's log", printLogs, switchFlag("follow", "go on until the job ends", "f")),
		checkedRemote("list", "", "List jobs, newest first", listJobs, filterFlags(50)...),
		checkedRemote("wait", "[ID…]", "Wait for jobs to end; exit 0 if all completed", waitJobs,
			switchFlag("all", "wait until the queue has no live job; any job that it still keeps then counts"), timeoutFlag()),
		checkedRemote("cancel", "[ID…]", "Cancel jobs by id or by filter, or a run by id", cancelJobs,
			append(changeFlags(), textFlag("reason", "", "say why, in `TEXT` that is kept with the job"))...),
		checkedRemote("retry", "[ID…]", "Run failed, canceled or stale jobs again, by id or by filter", retryJobs, changeFlags()...),
	)
}

func filterFlags(limit int) []cli.Flag {
	return []cli.Flag{
		listFlag("state", "only jobs in `STATE`: pending, assigned, running, completed, failed, canceled or stale"),
		textFlag("type", "", "only jobs of the type `NAME`"),
		textFlag("tenant", "", "only jobs of the tenant `NAME`"),
		numberFlag("limit", limit, "at most the newest `N`; 0 is all"),
	}
}

func changeFlags() []cli.Flag {
	return append(filterFlags(0), switchFlag("all", "every job that it can apply to"))
}

func parseFilter(c *cli.Context) (client.Filter, error) {
	filter := client.Filter{Type: c.String("type"), Tenant: c.String("tenant"), Limit: c.Int("limit")}
	for _, word := range splitList(c, "state") {
		state := client.State(strings.Replace(strings.ToLower(word), "cancelled", "canceled", 1))
		if !slices.Contains(client.States(), state) {
			return filter, usage("%q is not a state: the states are %s", word, strings.Trim(fmt.Sprint(client.States()), "[]"))
		}
		filter.States = append(filter.States, state)
	}
	if filter.Limit < 0 {
		return filter, usage("--limit cannot be negative")
	}
	return filter, nil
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
	return cmp.Or(job.Endpoint, oneLine(job.WaitingReason), oneLine(job.Error), describeProgress(job.Progress))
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
		{"id", job.ID}, {"type", job.Type}, {"state", string(job.State)}, {"waiting", job.WaitingReason}, {"progress", describeProgress(job.Progress)},
		{"endpoint", job.Endpoint}, {"nodes", unlessZero(job.Nodes)}, {"gpus", unlessZero(job.GPUs)},
		{"summary", job.Summary}, {"tenant", job.Tenant}, {"priority", number(job.Priority)}, {"dedupe key", job.DedupeKey},
		{"concurrency key", job.ConcurrencyKey}, {"requires", joinLabels(job.Require)}, {"run", job.Run}, {"schedule", job.Schedule},
		{"pipeline", job.Pipeline}, {"needs", strings.Join(job.Needs, ", ")},
		{"submitted", when(c, job.SubmittedAt)}, {"submitted by", job.SubmittedBy}, {"not before", when(c, job.NotBefore)}, {"finished", when(c, job.FinishedAt)},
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
	}
	return nil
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
	if c.Bool("follow") {
		return m.FollowLogs(c.Context, c.Args().First(), c.App.Writer)
	}
	return m.Logs(c.Context, c.Args().First(), c.App.Writer)
}

func waitJobs(c *cli.Context) (remoteAction, error) {
	if c.Bool("all") == c.Args().Present() {
		return nil, usage("give either the ids of jobs, or --all")
	}
	return func(c *cli.Context, m *client.Client) error {
		ctx, cancel := limited(c)
		defer cancel()
		if c.Bool("all") {
			return waitIdle(ctx, c, m)
		}
		return waitFor(ctx, c, m, c.Args().Slice())
	}, nil
}

func waitIdle(ctx context.Context, c *cli.Context, m *client.Client) error {
	stopShowing := showProgress(ctx, c, m)
	err := m.WaitIdle(ctx)
	if stopShowing(); err != nil {
		return err
	}
	info, err := m.QueueInfo(c.Context)
	if err != nil {
		return err
	}
	if info.Owner == "" {
		warn(c, "queue "+info.Name+" has never been used")
	}
	if c.Bool("json") {
		err = printJSON(c, info.Jobs)
	}
	if n := info.Jobs.Finished() - info.Jobs.GetCompleted(); n > 0 {
		return fmt.Errorf("%s did not complete: see `muster job list --state failed,canceled,stale`", spelling.Count(n, "job"))
	}
	return err
}

// waitFor prints the jobs, if JSON is wanted, and names the first few that did not complete.
func waitFor(ctx context.Context, c *cli.Context, m *client.Client, ids []string) error {
	const named = 10
	states, err := m.WaitAll(ctx, ids)
	if err != nil {
		return err
	}
	var problems []error
	bad := 0
	for i, id := range ids {
		if states[i] != client.Completed {
			bad++
		}
		if !c.Bool("json") && (states[i] == client.Completed || bad > named) {
			continue
		}
		job, err := m.Job(c.Context, id)
		if err == nil && c.Bool("json") {
			err = printJSON(c, job)
		}
		if err == nil && states[i] != client.Completed {
			err = fmt.Errorf("job %s is %s: %s", id, states[i], job.Error)
		}
		if err != nil && bad <= named {
			problems = append(problems, err)
		}
	}
	if bad > named {
		problems = append(problems, fmt.Errorf("and %d more did not complete", bad-named))
	}
	return errors.Join(problems...)
}

func cancelJobs(c *cli.Context) (remoteAction, error) {
	return changeJobs(c, "canceled", live, func(m *client.Client, ids []string) error {
		return m.CancelWithReason(c.Context, c.String("reason"), ids...)
	})
}

func retryJobs(c *cli.Context) (remoteAction, error) {
	return changeJobs(c, "retried", unsuccessful, func(m *client.Client, ids []string) error { return m.Retry(c.Context, ids...) })
}

// changeJobs prints the id of each job that it changed.
func changeJobs(c *cli.Context, done string, states []client.State, change func(*client.Client, []string) error) (remoteAction, error) {
	filter, err := parseFilter(c)
	filtered := len(filter.States) > 0 || filter.Type != "" || filter.Tenant != "" || c.Bool("all")
	if err == nil && (filtered == c.Args().Present() || !filtered && c.IsSet("limit")) {
		return nil, usage("give either the ids of jobs, or a filter: --state, --type, --tenant or --all")
	}
	if len(filter.States) == 0 {
		filter.States = states
	}
	if at := slices.IndexFunc(filter.States, func(s client.State) bool { return !slices.Contains(states, s) }); at >= 0 {
		return nil, usage("a job that is %s cannot be %s", filter.States[at], done)
	}
	return func(c *cli.Context, m *client.Client) (err error) {
		ids := c.Args().Slice()
		if filtered {
			if ids, err = m.IDs(c.Context, filter); err != nil {
				return err
			}
			// Oldest first, so that a step comes before those that need it.
			slices.Reverse(ids)
		}
		err = change(m, ids)
		if refused, some := errors.AsType[*client.RefusedError](err); some {
			if ids = withoutAny(ids, refused.IDs); filtered {
				// What ended, or went, since it was listed is no failure.
				tell(c, "left %s as found; the first: %v", spelling.Count(len(refused.IDs), "job"), refused.Errors[0])
				err = cmp.Or(slices.DeleteFunc(refused.Errors, func(e error) bool { return !errors.Is(e, client.ErrFull) })...)
			}
		} else if err != nil {
			return err
		}
		for _, id := range ids {
			err = errors.Join(err, printReceipt(c, client.Receipt{ID: id}))
		}
		tell(c, "%s %s", done, spelling.Count(len(ids), "job"))
		return err
	}, err
}

func withoutAny(ids, unwanted []string) []string {
	set := map[string]bool{}
	for _, id := range unwanted {
		set[id] = true
	}
	return slices.DeleteFunc(ids, func(id string) bool { return set[id] })
}
