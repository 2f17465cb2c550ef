package client

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// A State is where a job is in its life.
type State string

// A job is pending, assigned and running, and ends in one of the other four.
const (
	Pending   State = "pending"
	Assigned  State = "assigned"
	Running   State = "running"
	Completed State = "completed"
	Failed    State = "failed"
	Canceled  State = "canceled"
	// Stale is a job that lost its worker too often, or stopped making progress.
	Stale State = "stale"
)

// states is in the order of the wire's numbers.
var states = []State{"", Pending, Assigned, Running, Completed, Failed, Canceled, Stale}

// States lists every state.
func States() []State { return slices.Clone(states[1:]) }

// Final reports whether a job in this state has ended.
func (s State) Final() bool { return s.wire().Final() }

func (s State) wire() pb.JobState { return pb.JobState(max(slices.Index(states, s), 0)) }

func stateOf(state pb.JobState) State {
	if state < 0 || int(state) >= len(states) {
		return State(state.Word())
	}
	return states[state]
}

// A Job is a unit of work, and what has become of it.
type Job struct {
	ID       string `json:"id"`
	Queue    string `json:"queue"`
	Type     string `json:"type"`
	Tenant   string `json:"tenant,omitempty"`
	Priority int    `json:"priority"`
	State    State  `json:"state"`

	Payload json.RawMessage `json:"payload,omitempty"`
	Result  json.RawMessage `json:"result,omitempty"`
	// Error says why the job failed, was canceled or went stale.
	Error string `json:"error,omitempty"`
	// WaitingReason says, in plain words, why a job has not started, or a service has no endpoint.
	WaitingReason string `json:"waiting_reason,omitempty"`
	// Problem is set for a service that keeps crashing, and for a job whose payload is lost from storage.
	Problem string `json:"problem,omitempty"`
	// Endpoint is where a service answers, while it is healthy.
	Endpoint string    `json:"endpoint,omitempty"`
	Progress *Progress `json:"progress,omitempty"`
	// Attempts are the last 20, oldest first.
	Attempts []Attempt `json:"attempts,omitempty"`

	// SubmittedBy is the name of the token, if there was one.
	SubmittedBy string    `json:"submitted_by,omitempty"`
	SubmittedAt time.Time `json:"submitted_at,omitzero"`
	NotBefore   time.Time `json:"not_before,omitzero"`
	FinishedAt  time.Time `json:"finished_at,omitzero"`

	// Batch is the name of the batch that it was submitted to.
	Batch string `json:"batch,omitempty"`
	// Parent is the id of the job that made it, and Then is set if it runs after that job's other children.
	Parent string `json:"parent,omitempty"`
	Then   bool   `json:"then,omitempty"`
	// Children is how many it has made. They are the batch that has its id as the name.
	Children int               `json:"children,omitempty"`
	Tags     map[string]string `json:"tags,omitempty"`
	// CanceledFor is "skipped", "expired" or "max_failures" if Muster canceled the job for that.
	CanceledFor string `json:"canceled_for,omitempty"`
	// Blocked is set if it was canceled because a job that it needs did not complete. A retry of that one revives it.
	Blocked bool `json:"blocked,omitempty"`
	// Hook is set for a job that on_failure made.
	Hook bool `json:"hook,omitempty"`

	ExpiresAt   time.Time         `json:"expires_at,omitzero"`
	OnDuplicate OnDuplicate       `json:"on_duplicate,omitempty"`
	Prefer      map[string]string `json:"prefer,omitempty"`
	// ExecutionTimeout, such as "10m" or "none", and RetryLimit are set if the job has its own.
	ExecutionTimeout string `json:"execution_timeout,omitempty"`
	RetryLimit       *int   `json:"retry_limit,omitempty"`

	DedupeKey      string            `json:"dedupe_key,omitempty"`
	ConcurrencyKey string            `json:"concurrency_key,omitempty"`
	Require        map[string]string `json:"require,omitempty"`
	// Nodes and GPUs are what the job asked for, if it did. Its attempts say what it got.
	Nodes int `json:"nodes,omitempty"`
	GPUs  int `json:"gpus,omitempty"`
	// CPUs, Memory in bytes, and Resources are likewise what it asked for on each worker.
	CPUs      float64        `json:"cpus,omitempty"`
	Memory    int64          `json:"memory,omitempty"`
	Resources map[string]int `json:"resources,omitempty"`
	// TraceParent is the W3C trace context that the job was submitted in.
	TraceParent string `json:"traceparent,omitempty"`

	// Summary and Run are set for a job that a detector proposed.
	Summary string `json:"summary,omitempty"`
	Run     string `json:"run,omitempty"`
	// Schedule is set for a job that a schedule made.
	Schedule string `json:"schedule,omitempty"`
	// Pipeline, Step and Needs are set for a step of a pipeline.
	Pipeline string   `json:"pipeline,omitempty"`
	Step     string   `json:"step,omitempty"`
	Needs    []string `json:"needs,omitempty"`
	// When is set for a step or a then child that also runs, or only runs, after a failure.
	When When `json:"when,omitempty"`
}

// Succeeded reports whether the job has completed, or was skipped since there was no need to run it.
func (j Job) Succeeded() bool {
	return j.State == Completed || j.CanceledFor == pb.CanceledFor_CANCELED_FOR_SKIPPED.Word()
}

// Progress is a job's last report.
type Progress struct {
	Percent float64 `json:"percent"`
	Stage   string  `json:"stage,omitempty"`
	Message string  `json:"message,omitempty"`
}

// An Attempt is one try at a job.
type Attempt struct {
	Number     int       `json:"number"`
	Worker     string    `json:"worker"`
	StartedAt  time.Time `json:"started_at"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
	Error      string    `json:"error,omitempty"`
	// GPUs is how many it had on each worker.
	GPUs int `json:"gpus,omitempty"`
	// Members has the workers of a gang's last attempt, by rank. Worker is the first.
	Members []string `json:"members,omitempty"`
	// CPUs, Memory in bytes, and Resources were set aside for it on each worker: the
	// job's own request, or else its type's.
	CPUs      float64        `json:"cpus,omitempty"`
	Memory    int64          `json:"memory,omitempty"`
	Resources map[string]int `json:"resources,omitempty"`
	// PeakMemory, in bytes, and CPUSeconds are what it had used when it ended. Each is 0
	// if it was not measured. For a gang, each is that of the member that used the most.
	PeakMemory int64   `json:"peak_memory,omitempty"`
	CPUSeconds float64 `json:"cpu_seconds,omitempty"`
}

// JobFromProto converts a job of a queue from its form on the wire, for a program that speaks the protocol itself.
func JobFromProto(queue string, record *pb.Job) Job {
	spec, options, status := record.GetSpec(), record.GetSpec().GetOptions(), record.GetStatus()
	job := Job{
		ID: spec.GetId(), Queue: queue, Type: spec.GetType(), Tenant: spec.GetTenant(), Priority: int(spec.GetPriority()),
		State: cmp.Or(stateOf(status.GetState()), Pending), Payload: raw(spec.GetPayload()), Result: raw(api.ResultOf(status)),
		Error: status.GetError(), WaitingReason: record.GetWaitingReason(), Problem: record.GetProblem(), Hook: options.GetHook(),
		SubmittedAt: timeOf(spec.GetSubmittedAt()), NotBefore: timeOf(options.GetNotBefore()), FinishedAt: timeOf(status.GetFinishedAt()),
		DedupeKey: options.GetDedupeKey(), ConcurrencyKey: options.GetConcurrencyKey(), Require: options.GetRequire(),
		Summary: options.GetSummary(), Run: options.GetRun(), Schedule: options.GetSchedule(),
		Pipeline: options.GetPipeline(), Step: options.GetStep(), Needs: options.GetNeeds(), TraceParent: options.GetTrace().GetParent(),
		Nodes: int(options.GetNodes()), GPUs: int(options.GetGpus()),
		CPUs: options.GetCpus(), Memory: int64(options.GetMemory()), Resources: api.NamedFromProto(options.GetResources()),
		Batch: spec.GetBatch(), Parent: spec.GetParent(), Then: spec.GetThen(), Children: int(status.GetChildren()),
		Tags: options.GetTags(), Prefer: options.GetPrefer(), ExpiresAt: timeOf(options.GetExpiresAt()),
	}
	if options != nil {
		job.OnDuplicate, job.When = OnDuplicate(options.OnDuplicate.Word()), When(options.When.Word())
		if options.RetryLimit != nil {
			job.RetryLimit = new(int(*options.RetryLimit))
		}
	}
	if timeout := options.GetExecutionTimeout(); timeout.AsDuration() > 0 {
		job.ExecutionTimeout = spelling.FormatDuration(timeout.AsDuration())
	} else if timeout != nil {
		job.ExecutionTimeout = "none"
	}
	if job.State == Canceled {
		job.CanceledFor, job.Blocked = status.CanceledFor.Word(), status.Orphaned
	}
	if spec.GetSubmittedBy() != subjects.Anonymous {
		job.SubmittedBy = spec.GetSubmittedBy()
	}
	if progress := cmp.Or(record.GetProgress(), status.GetProgress()); progress != nil {
		job.Progress = &Progress{progress.Percent, progress.Stage, progress.Message}
	}
	for _, a := range status.GetAttempts() {
		job.Attempts, job.Endpoint = append(job.Attempts, attemptOf(a)), a.Endpoint
	}
	return job
}

func attemptOf(a *pb.Attempt) Attempt {
	attempt := Attempt{
		Number: int(a.Number), Worker: a.Worker, StartedAt: timeOf(a.StartedAt), FinishedAt: timeOf(a.FinishedAt), Error: a.Error, GPUs: int(a.Gpus),
		CPUs: a.Request.GetCpus(), Memory: int64(a.Request.GetMemory()), Resources: api.NamedFromProto(a.Request.GetNamed()),
	}
	if api.IsPlausible(a.Usage) {
		attempt.PeakMemory, attempt.CPUSeconds = int64(a.Usage.GetPeakMemory()), a.Usage.GetCpuSeconds()
	}
	for _, member := range a.Gang.GetMembers() {
		attempt.Members = append(attempt.Members, member.Worker)
	}
	return attempt
}

func raw(text string) json.RawMessage {
	if text == "" {
		return nil
	}
	return json.RawMessage(text)
}

func timeOf(nanoseconds int64) time.Time {
	if nanoseconds == 0 {
		return time.Time{}
	}
	return time.Unix(0, nanoseconds).UTC()
}
