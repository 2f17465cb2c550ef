package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/ration"
	"github.com/muster/muster/subjects"
)

// ownerTimeout is how long status waits for a queue's owner.
const ownerTimeout = time.Second

const mostWarnings = 500

// forStatus is the header of a question that an admin answers itself, if its owner cannot.
const forStatus = "Muster-For-Status"

// addService answers what is not about one queue, and shows the admin to `nats micro`.
func (a *Admin) addService(ctx context.Context) (micro.Service, error) {
	service, err := micro.AddService(a.config.Owner.Conn, micro.Config{
		Name: "muster-admin", Version: a.config.Version, Description: "Muster admin " + a.config.Owner.Admin,
		Metadata: map[string]string{"name": a.config.Owner.Admin},
	})
	if err != nil {
		return nil, err
	}
	add := func(method string, handle micro.HandlerFunc, options ...micro.EndpointOpt) error {
		return service.AddEndpoint(method, a.guard(method, handle), append(options, micro.WithEndpointSubject(api.AdminSubject(method, subjects.Any)))...)
	}
	return service, errors.Join(
		add(api.Status.Name, func(request micro.Request) { answer(request, a.status(ctx)) }),
		add(api.StopAdmin.Name, a.stopper(ctx, true), micro.WithEndpointQueueGroupDisabled()),
		add(api.StartAdmin.Name, a.stopper(ctx, false), micro.WithEndpointQueueGroupDisabled()),
	)
}

func (a *Admin) guard(method string, next micro.HandlerFunc) micro.HandlerFunc {
	tokens := a.config.Owner.Tokens
	return func(request micro.Request) {
		if tokens != nil && !access.SafeReply(request.Reply()) {
			return
		}
		grant, err := tokens.GrantOf(strings.TrimPrefix(request.Subject(), api.AdminSubject(method, "")))
		if err = cmp.Or(err, grant.MayCall(method)); err != nil {
			answer(request, api.AsError(err))
			return
		}
		next(request)
	}
}

func (a *Admin) stopper(ctx context.Context, stopped bool) micro.HandlerFunc {
	return func(request micro.Request) {
		named := &pb.Named{}
		if wire.Decode(request.Data(), named) != nil || named.Name != a.Instance() {
			return
		}
		ctx, cancel := context.WithTimeout(ctx, 2*ownerTimeout)
		defer cancel()
		var reply proto.Message = &pb.Empty{}
		if err := a.SetStopped(ctx, stopped); err != nil {
			reply = api.AsError(err)
		}
		answer(request, reply)
	}
}

func answer(request micro.Request, reply proto.Message) {
	if data, err := wire.EncodingOf(request.Data()).Encode(reply); err == nil {
		_ = request.Respond(data) // A caller that gets no reply asks again.
	}
}

func (a *Admin) status(ctx context.Context) proto.Message {
	status := &pb.Status{OutsideNats: !a.config.Owner.Store.Embedded()}
	a.mu.Lock()
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(a.roster.queues)), func(name string) bool {
		if a.roster.queues[name].RemovedBy != "" {
			status.Warnings = append(status.Warnings, removing(name).Error())
		}
		return a.roster.queues[name].RemovedBy != ""
	})
	for _, warning := range []string{
		a.queueHolders().Warning(ration.Count(limits.Queues), a.config.Owner.Callers(), "the queues"),
		a.unread.Warning("the requests that admin " + a.lease.Name + " has yet to read"),
	} {
		if warning != "" {
			status.Warnings = append(status.Warnings, warning)
		}
	}
	for _, admin := range a.roster.admins {
		info := &pb.AdminInfo{Name: admin.Name, Instance: admin.Instance, State: "active"}
		if admin.Stopped {
			info.State = "stopped"
		}
		for _, name := range names {
			if a.roster.queues[name].Instance == admin.Instance {
				info.Queues = append(info.Queues, name)
			}
		}
		status.Admins = append(status.Admins, info)
	}
	for _, name := range names {
		if a.roster.queues[name].Restoring {
			status.Warnings = append(status.Warnings, restoring(name).Error())
		}
	}
	if !a.inGoodStanding() {
		status.Warnings = append(status.Warnings, a.cutOff().Error()+", so this may be out of date")
	}
	status.Warnings = append(status.Warnings, a.shortDisks()...)
	for _, notice := range a.roster.currentNotices() {
		if _, exists := a.roster.queues[notice.Queue()]; exists {
			status.Warnings = append(status.Warnings, notice.Text)
		}
	}
	_, joined := a.roster.admins[a.lease.Instance]
	joined = joined && a.roster.complete
	a.mu.Unlock()
	if !joined || len(names) == 0 {
		return api.Errorf(api.ErrUnavailable, "admin %s is starting", a.config.Owner.Admin)
	}
	slices.SortFunc(status.Admins, func(a, b *pb.AdminInfo) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Instance, b.Instance))
	})

	ctx, cancel := context.WithTimeout(ctx, ownerTimeout)
	defer cancel()
	var asking sync.WaitGroup
	status.Queues = make([]*pb.QueueInfo, len(names))
	for i, name := range names {
		asking.Go(func() { status.Queues[i] = a.askOwner(ctx, name) })
	}
	missing, err := a.config.Owner.Store.MissingReplicas(ctx)
	if err != nil {
		status.Warnings = append(status.Warnings, "NATS did not say in time whether every replica is whole")
	}
	for _, node := range missing {
		status.Warnings = append(status.Warnings, "the NATS node "+node+" is down or behind, so the data has one copy less")
	}
	asking.Wait()
	status.Warnings = append(status.Warnings, a.gatherWarnings(status.Queues)...)
	status.Problems = gatherProblems(status)
	return status
}

// gatherWarnings takes those of each admin once, though all its queues tell of them.
func (a *Admin) gatherWarnings(queues []*pb.QueueInfo) (warnings []string) {
	heard := map[string]bool{}
	for _, queue := range queues {
		if queue.Problem != "" {
			warnings = append(warnings, queue.Problem)
		}
		if warnings = append(warnings, queue.Warnings...); !heard[queue.Owner] {
			warnings = append(warnings, queue.AdminWarnings...)
		}
		heard[queue.Owner], queue.Warnings, queue.AdminWarnings = true, nil, nil
	}
	if !heard[a.config.Owner.Admin] {
		warnings = append(warnings, a.config.Owner.Warnings()...)
	}
	// A reply must fit in a message.
	if more := len(warnings) - mostWarnings; more > 0 {
		warnings = append(warnings[:mostWarnings], fmt.Sprintf("and %d more, which `muster queue show` has for each queue", more))
	}
	return warnings
}

// gatherProblems takes those of the queues, and adds what only an admin can see.
func gatherProblems(status *pb.Status) (all []*pb.Problem) {
	told := map[string]bool{}
	for _, queue := range status.Queues {
		if queue.State != api.QueueServing {
			message := cmp.Or(queue.Problem, "no owner answers for queue "+queue.Name+" at present")
			all, told[message] = append(all, &pb.Problem{Kind: pb.ProblemKind_PROBLEM_KIND_QUEUE_DOWN, Queue: queue.Name, Message: message}), true
		}
		all, queue.Problems = append(all, queue.Problems...), nil
	}
	for _, warning := range status.Warnings {
		if !told[warning] {
			all = append(all, &pb.Problem{Kind: pb.ProblemKind_PROBLEM_KIND_WARNING, Message: warning})
		}
	}
	slices.SortStableFunc(all, func(a, b *pb.Problem) int { return cmp.Compare(a.Kind, b.Kind) })
	return api.FirstProblems(all, mostWarnings)
}

// askOwner gives only the name of a queue whose owner does not answer.
func (a *Admin) askOwner(ctx context.Context, queue string) *pb.QueueInfo {
	question, _ := wire.Binary.Encode(&pb.Empty{}) // It has no text.
	ctx, cancel := context.WithTimeout(ctx, ownerTimeout)
	defer cancel()
	msg, err := a.config.Owner.Conn.RequestMsgWithContext(ctx, &nats.Msg{
		Subject: subjects.Queue(queue).Request(subjects.API, api.ShowQueue.Name, subjects.Anonymous), Header: nats.Header{forStatus: {"true"}}, Data: question,
	})
	info := &pb.QueueInfo{}
	if err != nil || wire.Decode(msg.Data, info) != nil {
		return &pb.QueueInfo{Name: queue, State: api.QueueUnavailable}
	}
	// An owner of release 1 gives no state.
	info.Settings, info.State = nil, cmp.Or(info.State, api.QueueServing)
	return info
}
