// Package api is the contract between callers and admins: the methods with their
// types, the errors, the rules that both sides check, and the private subjects.
package api

import (
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
)

// Hold is the longest that an owner holds a reply that waits for a change.
const Hold = 4 * time.Second

// The states of a queue.
const (
	QueueServing     = "serving"
	QueueDamaged     = "damaged"
	QueueUnavailable = "unavailable"
)

// TypeHeld is the state of a job type whose config, descriptor or workers are not fit to run it.
const TypeHeld = "held"

// An Effect says what a method does, and so what it makes of a queue that has
// never been used.
type Effect uint8

const (
	// Lists has an empty answer there.
	Lists Effect = iota
	// Finds needs something that exists, and so fails there.
	Finds
	// Creates brings the queue into being.
	Creates
	// Previews says what a change would do there.
	Previews
)

// A Method ties a subject token to its request and reply.
type Method[Request, Reply proto.Message] struct {
	Name   string
	Effect Effect
}

// An Audience is the roles that may do something, besides operators.
type Audience uint8

// The audiences, which combine with |.
const (
	Viewers Audience = 1 << iota
	Submitters
	Monitors
	OperatorsOnly Audience = 0
)

// Audiences has that of each method, by name. NATS permissions and the owner's checks both follow from it.
var Audiences = map[string]Audience{}

func method[Request, Reply proto.Message](name string, effect Effect, audience Audience) Method[Request, Reply] {
	Audiences[name] = audience
	return Method[Request, Reply]{name, effect}
}

// The methods of a queue's owner. Each is safe to repeat.
var (
	ShowJob        = method[*pb.ShowJobRequest, *pb.Job]("job_show", Finds, Viewers|Submitters)
	ListJobs       = method[*pb.ListJobsRequest, *pb.JobList]("job_list", Lists, Viewers|Submitters)
	TallyJobs      = method[*pb.ListJobsRequest, *pb.Tally]("job_tally", Lists, Viewers|Submitters)
	WaitJobs       = method[*pb.WaitRequest, *pb.WaitReply]("job_wait", Lists, Viewers|Submitters)
	WatchJobs      = method[*pb.WatchRequest, *pb.WatchReply]("job_watch", Finds, Viewers|Submitters)
	CompareJobs    = method[*pb.SubmitRequest, *pb.SubmitReply]("job_compare", Lists, Submitters)
	JobLogs        = method[*pb.LogsRequest, *pb.LogPage]("job_logs", Finds, Viewers|Submitters)
	CancelJobs     = method[*pb.ChangeJobsRequest, *pb.ChangeJobsReply]("job_cancel", Finds, Submitters)
	RetryJobs      = method[*pb.ChangeJobsRequest, *pb.ChangeJobsReply]("job_retry", Finds, OperatorsOnly)
	SetJobs        = method[*pb.ChangeJobsRequest, *pb.ChangeJobsReply]("job_set", Finds, Submitters)
	OpenBatch      = method[*pb.BatchRequest, *pb.BatchInfo]("batch_open", Creates, Submitters)
	ListBatches    = method[*pb.ListBatchesRequest, *pb.BatchList]("batch_list", Lists, Viewers|Submitters)
	ShowBatch      = method[*pb.BatchRequest, *pb.BatchInfo]("batch_show", Finds, Viewers|Submitters)
	SetBatch       = method[*pb.BatchRequest, *pb.BatchInfo]("batch_set", Finds, Submitters)
	CancelBatch    = method[*pb.BatchRequest, *pb.BatchInfo]("batch_cancel", Finds, Submitters)
	ListTypes      = method[*pb.PageRequest, *pb.TypeList]("type_list", Lists, Viewers)
	ShowType       = method[*pb.Named, *pb.TypeInfo]("type_show", Finds, Viewers)
	TypeOverview   = method[*pb.Named, *pb.Overview]("type_overview", Finds, Viewers)
	SetType        = method[*pb.SetRequest, *pb.TypeInfo]("type_set", Creates, OperatorsOnly)
	RefreshType    = method[*pb.Named, *pb.TypeInfo]("type_refresh", Finds, OperatorsOnly)
	Detect         = method[*pb.DetectRequest, *pb.RunDetail]("type_detect", Finds, OperatorsOnly)
	RemoveType     = method[*pb.RemoveRequest, *pb.Removal]("type_remove", Finds, OperatorsOnly)
	ListRuns       = method[*pb.Named, *pb.RunList]("run_list", Finds, Viewers)
	ShowRun        = method[*pb.ShowRunRequest, *pb.RunDetail]("run_show", Finds, Viewers)
	ShowQueue      = method[*pb.Empty, *pb.QueueInfo]("queue_show", Lists, Viewers)
	SetQueue       = method[*pb.SetRequest, *pb.QueueInfo]("queue_set", Creates, OperatorsOnly)
	Plan           = method[*pb.ApplyRequest, *pb.Plan]("queue_plan", Previews, OperatorsOnly)
	Apply          = method[*pb.ApplyRequest, *pb.Plan]("queue_apply", Creates, OperatorsOnly)
	Export         = method[*pb.PageRequest, *pb.SetupPage]("queue_export", Lists, Viewers)
	RemoveQueue    = method[*pb.RemoveRequest, *pb.Removal]("queue_remove", Finds, OperatorsOnly)
	RepairQueue    = method[*pb.Named, *pb.Repair]("queue_repair", Finds, OperatorsOnly)
	Metrics        = method[*pb.Empty, *pb.Metrics]("metrics", Lists, Viewers|Monitors)
	Overview       = method[*pb.Empty, *pb.Overview]("queue_overview", Lists, Viewers)
	ListWorkers    = method[*pb.PageRequest, *pb.WorkerList]("worker_list", Lists, Viewers)
	DrainWorker    = method[*pb.Named, *pb.Empty]("worker_drain", Finds, OperatorsOnly)
	ForgetWorker   = method[*pb.Named, *pb.Empty]("worker_forget", Finds, OperatorsOnly)
	SetMode        = method[*pb.ModeRequest, *pb.Empty]("worker_mode", Finds, OperatorsOnly)
	ShowTenant     = method[*pb.Named, *pb.TenantInfo]("tenant_show", Finds, Viewers)
	ListTenants    = method[*pb.PageRequest, *pb.TenantList]("tenant_list", Lists, Viewers)
	SetTenant      = method[*pb.SetRequest, *pb.TenantInfo]("tenant_set", Creates, OperatorsOnly)
	RemoveTenant   = method[*pb.RemoveRequest, *pb.Removal]("tenant_remove", Finds, OperatorsOnly)
	AddSchedule    = method[*pb.Schedule, *pb.Schedule]("schedule_add", Creates, OperatorsOnly)
	ListSchedules  = method[*pb.PageRequest, *pb.ScheduleList]("schedule_list", Lists, Viewers)
	RemoveSchedule = method[*pb.Named, *pb.Empty]("schedule_remove", Finds, OperatorsOnly)
	RunSchedule    = method[*pb.RunScheduleRequest, *pb.Schedule]("schedule_run", Finds, OperatorsOnly)
	PauseSchedule  = method[*pb.Named, *pb.Schedule]("schedule_pause", Finds, OperatorsOnly)
	ResumeSchedule = method[*pb.Named, *pb.Schedule]("schedule_resume", Finds, OperatorsOnly)
	SubmitPipeline = method[*pb.NewPipeline, *pb.SubmitReply]("pipeline_submit", Creates, Submitters)
	ShowPipeline   = method[*pb.Named, *pb.PipelineJobs]("pipeline_show", Finds, Viewers|Submitters)
	CancelPipeline = method[*pb.Named, *pb.Empty]("pipeline_cancel", Finds, Submitters)
	ListEvents     = method[*pb.ListEventsRequest, *pb.EventList]("audit_list", Lists, Viewers)
)

// The methods of admins. Any answers Status, and the one whose instance is named answers the others.
var (
	Status     = method[*pb.Empty, *pb.Status]("status", Finds, Viewers)
	StopAdmin  = method[*pb.Named, *pb.Empty]("stop", Finds, OperatorsOnly)
	StartAdmin = method[*pb.Named, *pb.Empty]("start", Finds, OperatorsOnly)
)

// New returns an empty message of the pointer type M.
func New[M proto.Message]() M {
	var none M
	message, _ := none.ProtoReflect().New().Interface().(M)
	return message
}
