package owner

import (
	"context"
	"maps"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/ration"
	"github.com/muster/muster/subjects"
)

const callTimeout = api.Hold + 6*time.Second

// A call is one request to a method.
type call struct {
	*Owner
	caller string
	grant  access.Grant
	place  *place
}

type method struct {
	effect api.Effect
	serve  func(ctx context.Context, c call, request []byte) (proto.Message, error)
	empty  func() proto.Message
}

type methodTable map[string]method

var methods = func() methodTable {
	t := methodTable{}
	serve(t, api.ShowJob, call.showJob)
	serve(t, api.ListJobs, call.listJobs)
	serve(t, api.TallyJobs, call.tallyJobs)
	serve(t, api.WaitJobs, call.waitJobs)
	serve(t, api.WatchJobs, call.watchJobs)
	serve(t, api.CompareJobs, call.compareJobs)
	serve(t, api.JobLogs, call.jobLogs)
	serve(t, api.CancelJobs, call.cancelJobs)
	serve(t, api.RetryJobs, call.retryJobs)
	serve(t, api.SetJobs, call.setJobs)
	serve(t, api.ListBatches, call.listBatches)
	serve(t, api.ShowBatch, call.showBatch)
	serve(t, api.SetBatch, call.setBatch)
	serve(t, api.CancelBatch, call.cancelBatch)
	serve(t, api.RefreshType, call.refreshType)
	serve(t, api.ShowRun, call.showRun)
	serve(t, api.ListEvents, call.listEvents)
	serve(t, api.Metrics, call.metrics)
	serve(t, api.ShowQueue, call.showQueue)
	serve(t, api.SubmitPipeline, call.submitPipeline)
	serve(t, api.ShowPipeline, call.showPipeline)
	serve(t, api.CancelPipeline, call.cancelPipeline)

	change(t, api.OpenBatch, (*core.Core).OpenBatch)
	change(t, api.SetType, (*core.Core).SetType)
	change(t, api.AddSchedule, (*core.Core).AddSchedule)
	change(t, api.SetQueue, (*core.Core).SetQueue)
	change(t, api.SetTenant, (*core.Core).SetTenant)
	change(t, api.SetMode, (*core.Core).SetMode)
	change(t, api.RemoveType, (*core.Core).RemoveType)
	change(t, api.RemoveTenant, (*core.Core).RemoveTenant)
	change(t, api.Detect, (*core.Core).Detect)
	change(t, api.Plan, (*core.Core).Plan)
	change(t, api.Apply, (*core.Core).Apply)
	change(t, api.RunSchedule, (*core.Core).RunSchedule)
	change(t, api.PauseSchedule, (*core.Core).PauseSchedule)
	change(t, api.ResumeSchedule, (*core.Core).ResumeSchedule)
	changeNamed(t, api.ForgetWorker, (*core.Core).ForgetLostWorker)
	changeNamed(t, api.DrainWorker, (*core.Core).Drain)
	changeNamed(t, api.RemoveSchedule, (*core.Core).RemoveSchedule)

	showNamed(t, api.ShowType, (*core.Core).ShowType)
	showNamed(t, api.TypeOverview, (*core.Core).TypeOverview)
	showNamed(t, api.ShowTenant, (*core.Core).ShowTenant)
	showNamed(t, api.ListRuns, (*core.Core).ListRuns)
	list(t, api.Export, (*core.Core).Export)
	list(t, api.ListTypes, (*core.Core).ListTypes)
	list(t, api.ListWorkers, (*core.Core).ListWorkers)
	list(t, api.ListTenants, (*core.Core).ListTenants)
	list(t, api.ListSchedules, (*core.Core).ListSchedules)
	list(t, api.Overview, func(c *core.Core, _ *pb.Empty) *pb.Overview { return c.Overview() })
	return t
}()

func serve[Request, Reply proto.Message](t methodTable, m api.Method[Request, Reply], handle func(call, context.Context, Request) (Reply, error)) {
	t[m.Name] = method{
		effect: m.Effect,
		empty:  func() proto.Message { return api.New[Reply]() },
		serve: func(ctx context.Context, c call, data []byte) (proto.Message, error) {
			request := api.New[Request]()
			if err := wire.Decode(data, request); err != nil {
				return nil, api.Invalid(err)
			}
			return handle(c, ctx, request)
		},
	}
}

// change serves a method that the core answers by itself. The three after it are shorthands.
func change[Request, Reply proto.Message](t methodTable, m api.Method[Request, Reply], apply func(*core.Core, string, Request) (Reply, error)) {
	serve(t, m, func(c call, ctx context.Context, request Request) (Reply, error) {
		return ask(ctx, c, func(state *core.Core) (Reply, error) { return apply(state, c.caller, request) })
	})
}

func changeNamed(t methodTable, m api.Method[*pb.Named, *pb.Empty], apply func(c *core.Core, caller, name string) error) {
	change(t, m, func(c *core.Core, caller string, request *pb.Named) (*pb.Empty, error) {
		return &pb.Empty{}, apply(c, caller, request.Name)
	})
}

func showNamed[Reply proto.Message](t methodTable, m api.Method[*pb.Named, Reply], show func(*core.Core, string) (Reply, error)) {
	change(t, m, func(c *core.Core, _ string, request *pb.Named) (Reply, error) { return show(c, request.Name) })
}

func list[Request, Reply proto.Message](t methodTable, m api.Method[Request, Reply], show func(*core.Core, Request) Reply) {
	change(t, m, func(c *core.Core, _ string, request Request) (Reply, error) { return show(c, request), nil })
}

func noSuchMethod(name string) error {
	return api.Errorf(api.ErrInvalid, "there is no method %q%s", name, spelling.Suggest(name, maps.Keys(methods)))
}

func (o *Owner) call(route subjects.Route, grant access.Grant, msg *nats.Msg) {
	m, found := methods[route.Name]
	if !found {
		Refuse(msg, noSuchMethod(route.Name))
		return
	}
	c := call{o, route.Caller, grant, placeFor(route.Caller, msg)}
	if route.Caller == subjects.Anonymous && (route.Name == api.ShowQueue.Name || route.Name == api.Metrics.Name) {
		c.place.caller = ration.Monitoring
	}
	c.answerAside(msg, func(ctx context.Context) (proto.Message, error) { return m.serve(ctx, c, msg.Data) })
}

// answerAside answers in a goroutine of its own, unless there are too many.
func (c call) answerAside(msg *nats.Msg, answer func(context.Context) (proto.Message, error)) {
	if !c.place.moveTo(c.inbox.calls) {
		Refuse(msg, c.slow())
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
		defer cancel()
		reply, err := answer(ctx)
		err = c.suspect(err)
		respond := func() {
			Respond(msg, reply, err)
			c.place.leave()
		}
		if c.config.Tokens == nil {
			respond()
		} else {
			c.inbox.replies.Add(c.place.caller, respond)
		}
	}()
}
