// Package api is the contract between callers and owners: the methods with their
// types, the errors, and the rules that both sides check.
package api

import (
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
)

// Hold is the longest that an owner holds a reply that waits for a change.
const Hold = 4 * time.Second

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
)

// A Method ties a subject token to its request and reply.
type Method[Request, Reply proto.Message] struct {
	Name   string
	Effect Effect
}

// The methods of a queue's owner. Each is safe to repeat.
var (
	ShowJob        = Method[*pb.ShowJobRequest, *pb.Job]{"job_show", Finds}
	ListJobs       = Method[*pb.ListJobsRequest, *pb.JobList]{"job_list", Lists}
	WaitJobs       = Method[*pb.WaitRequest, *pb.WaitReply]{"job_wait", Lists}
	JobLogs        = Method[*pb.LogsRequest, *pb.LogPage]{"job_logs", Finds}
	CancelJobs     = Method[*pb.ChangeJobsRequest, *pb.ChangeJobsReply]{"job_cancel", Finds}
	RetryJobs      = Method[*pb.ChangeJobsRequest, *pb.ChangeJobsReply]{"job_retry", Finds}
	ListTypes      = Method[*pb.PageRequest, *pb.TypeList]{"type_list", Lists}
	ShowType       = Method[*pb.Named, *pb.TypeInfo]{"type_show", Finds}
	SetType        = Method[*pb.SetRequest, *pb.TypeInfo]{"type_set", Creates}
	RefreshType    = Method[*pb.Named, *pb.TypeInfo]{"type_refresh", Finds}
	Detect         = Method[*pb.DetectRequest, *pb.RunDetail]{"type_detect", Finds}
	ListRuns       = Method[*pb.Named, *pb.RunList]{"run_list", Finds}
	ShowRun        = Method[*pb.ShowRunRequest, *pb.RunDetail]{"run_show", Finds}
	ShowQueue      = Method[*pb.Empty, *pb.QueueInfo]{"queue_show", Lists}
	SetQueue       = Method[*pb.SetRequest, *pb.QueueInfo]{"queue_set", Creates}
	Metrics        = Method[*pb.Empty, *pb.Metrics]{"metrics", Lists}
	Overview       = Method[*pb.Empty, *pb.Overview]{"queue_overview", Lists}
	ListWorkers    = Method[*pb.PageRequest, *pb.WorkerList]{"worker_list", Lists}
	DrainWorker    = Method[*pb.Named, *pb.Empty]{"worker_drain", Finds}
	SetMode        = Method[*pb.ModeRequest, *pb.Empty]{"worker_mode", Finds}
	ShowTenant     = Method[*pb.Named, *pb.TenantInfo]{"tenant_show", Finds}
	ListTenants    = Method[*pb.PageRequest, *pb.TenantList]{"tenant_list", Lists}
	SetTenant      = Method[*pb.SetRequest, *pb.TenantInfo]{"tenant_set", Creates}
	AddSchedule    = Method[*pb.Schedule, *pb.Schedule]{"schedule_add", Creates}
	ListSchedules  = Method[*pb.PageRequest, *pb.ScheduleList]{"schedule_list", Lists}
	RemoveSchedule = Method[*pb.Named, *pb.Empty]{"schedule_remove", Finds}
	SubmitPipeline = Method[*pb.NewPipeline, *pb.SubmitReply]{"pipeline_submit", Creates}
	ShowPipeline   = Method[*pb.Named, *pb.PipelineJobs]{"pipeline_show", Finds}
	CancelPipeline = Method[*pb.Named, *pb.Empty]{"pipeline_cancel", Finds}
	ListEvents     = Method[*pb.ListEventsRequest, *pb.EventList]{"audit_list", Lists}
)

// The methods of admins. Any answers Status, and the one whose instance is named answers the others.
var (
	Status     = Method[*pb.Empty, *pb.Status]{Name: "status"}
	StopAdmin  = Method[*pb.Named, *pb.Empty]{Name: "stop"}
	StartAdmin = Method[*pb.Named, *pb.Empty]{Name: "start"}
)

// New returns an empty message of the pointer type M.
func New[M proto.Message]() M {
	var none M
	message, _ := none.ProtoReflect().New().Interface().(M)
	return message
}
