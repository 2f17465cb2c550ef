package owner

import (
	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/subjects"
)

// Deliver takes a message from a client or a worker. It does not wait.
func (o *Owner) Deliver(route subjects.Route, msg *nats.Msg) {
	if o.trouble.Load() != nil && route.Verb != subjects.Progress {
		Refuse(msg, o.slow())
		return
	}
	if o.sealed.Load() {
		Refuse(msg, errGone)
		return
	}
	grant, err := o.config.Tokens.Admit(route)
	if err != nil {
		Refuse(msg, err)
		return
	}
	switch route.Verb {
	case subjects.Submit:
		o.submit(route, grant, msg)
	case subjects.API:
		o.call(route, grant, msg)
	case subjects.Hello:
		fromWorker(o, msg, func(c *core.Core, hello *pb.Hello) (proto.Message, error) {
			return c.Hello(route.Worker, hello, wire.EncodingOf(msg.Data))
		})
	case subjects.Heartbeat:
		fromWorker(o, msg, func(c *core.Core, beat *pb.Heartbeat) (proto.Message, error) {
			return c.Heartbeat(route.Worker, beat), nil
		})
	case subjects.Proposals:
		fromWorker(o, msg, func(c *core.Core, batch *pb.Proposals) (proto.Message, error) {
			return c.Propose(route.Worker, batch), nil
		})
	case subjects.Parent:
		fromWorker(o, msg, func(c *core.Core, request *pb.ParentRequest) (proto.Message, error) {
			return c.ParentResult(route.Worker, request)
		})
	default:
		fromWorker(o, msg, func(c *core.Core, reports *pb.Reports) (proto.Message, error) {
			checkResults(reports.Completions)
			return c.Progress(route.Worker, reports), nil
		})
	}
}

func fromWorker[M proto.Message](o *Owner, msg *nats.Msg, apply func(*core.Core, M) (proto.Message, error)) {
	request := api.New[M]()
	if err := wire.Decode(msg.Data, request); err != nil {
		o.log.Warn("passed over a garbled message", "subject", msg.Subject, "error", err)
		Refuse(msg, api.Invalid(err))
		return
	}
	var reply proto.Message
	var err error
	if !o.inbox.offer(input{size: len(msg.Data), apply: func(c *core.Core) { reply, err = apply(c, request) }, committed: func() { Respond(msg, reply, err) }}) {
		Refuse(msg, o.slow())
	}
}

// Refuse answers a message with an error.
func Refuse(msg *nats.Msg, err error) { Respond(msg, nil, err) }

// Respond answers a message with a reply, or with an error if there is one.
func Respond(msg *nats.Msg, reply proto.Message, err error) {
	if msg.Reply == "" {
		return
	}
	encoding := wire.EncodingOf(msg.Data)
	var data []byte
	if err == nil {
		if data, err = encoding.Encode(reply); len(data) > 1<<20 {
			err = api.Errorf(api.ErrInvalid, "the reply would be %d bytes, which NATS does not carry: ask for less, or in binary", len(data))
		}
	}
	if err != nil {
		data, _ = encoding.Encode(api.AsError(err)) // Its text has been made UTF-8.
	}
	_ = msg.Respond(data) // A caller that gets no reply asks again.
}
