package owner

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/subjects"
)

// AnswerUnused answers a message for a queue that does not exist, unless the queue must be made for it.
// It tries the message on an empty queue, so that one which would be refused makes none.
func AnswerUnused(ctx context.Context, config Config, route subjects.Route, grant access.Grant, msg *nats.Msg, hint string) (answered bool) {
	o := &Owner{config: config, queue: route.Queue, rehearsing: true}
	var err error
	if o.core, _, err = core.NewLoader(o.coreConfig(), jobs.Behind{}, time.Now()).Finish(nil, time.Now()); err != nil {
		Refuse(msg, err)
		return true
	}
	reply, err := call{Owner: o, caller: route.Caller, grant: grant}.rehearse(ctx, route, msg, hint)
	if answered = reply != nil || err != nil; answered {
		Respond(msg, reply, err)
	}
	return answered
}

// rehearse returns neither a reply nor an error for a message that would leave something in the queue.
func (c call) rehearse(ctx context.Context, route subjects.Route, msg *nats.Msg, hint string) (proto.Message, error) {
	switch route.Verb {
	case subjects.API:
		return c.rehearseMethod(ctx, route.Name, msg.Data, hint)
	case subjects.Submit:
		request, err := c.readSubmit(route.Name, msg)
		if err == nil && len(request.Jobs) == 0 {
			return &pb.SubmitReply{}, nil
		}
		if err == nil {
			_, err = c.core.Submit(c.caller, request.Jobs)
		}
		return nil, err
	case subjects.Hello:
		hello := &pb.Hello{}
		err := api.Invalid(wire.Decode(msg.Data, hello))
		if err == nil {
			_, err = c.core.Hello(route.Worker, hello, wire.Binary)
		}
		return nil, err
	case subjects.Heartbeat:
		return &pb.HeartbeatReply{HelloAgain: true}, nil
	}
	return nil, api.Errorf(api.ErrUnavailable, "there is no queue %s until a worker says hello", c.queue)
}

func (c call) rehearseMethod(ctx context.Context, name string, request []byte, hint string) (proto.Message, error) {
	switch m, found := methods[name]; {
	case name == api.RepairQueue.Name || name == api.RemoveQueue.Name:
		return nil, api.Errorf(api.ErrNotFound, "there is no queue %s%s", c.queue, hint)
	case !found:
		return nil, noSuchMethod(name)
	case name == api.ShowQueue.Name:
		return c.core.ShowQueue(), nil
	case name == api.WaitJobs.Name:
		return &pb.WaitReply{Done: true}, nil
	case m.effect == api.Lists:
		return m.empty(), nil
	case m.effect == api.Previews:
		return m.serve(ctx, c, request)
	case m.effect == api.Creates:
		_, err := m.serve(ctx, c, request)
		return nil, err
	}
	return nil, api.Errorf(api.ErrNotFound, "queue %s has nothing in it, since it is unused or was removed%s", c.queue, hint)
}
