package owner

import (
	"context"
	"sync"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/subjects"
)

const describeTimeout = 3 * time.Second

func (o *Owner) describe(ctx context.Context, request core.Describe) {
	descriptors := o.fetchDescriptors(ctx, request)
	o.inbox.put(ctx, input{apply: func(c *core.Core) { c.Described(request, descriptors) }})
}

// fetchDescriptors leaves out those that the worker does not give.
func (o *Owner) fetchDescriptors(ctx context.Context, request core.Describe) map[string]*pb.Descriptor {
	ctx, cancel := context.WithTimeout(ctx, describeTimeout)
	defer cancel()
	descriptors := map[string]*pb.Descriptor{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, name := range request.Types {
		asking.Go(func() {
			question, _ := request.Encoding.Encode(&pb.Describe{Instance: request.Instance, DescriptorDigest: request.Digests[name]}) // The hello was checked.
			descriptor := &pb.Descriptor{}
			msg, err := o.config.Conn.RequestWithContext(ctx, o.names.Work(subjects.Describe, name, request.Worker), question)
			if err == nil {
				err = wire.Decode(msg.Data, descriptor)
			}
			if err != nil {
				o.log.Debug("a worker gave no descriptor", "worker", request.Worker.ID(), "type", name, "error", err)
				return
			}
			mu.Lock()
			defer mu.Unlock()
			descriptors[name] = descriptor
		})
	}
	asking.Wait()
	return descriptors
}

func (c call) refreshType(ctx context.Context, request *pb.Named) (*pb.TypeInfo, error) {
	question, err := ask(ctx, c, func(state *core.Core) (core.Describe, error) { return state.Refresh(c.caller, request.Name) })
	if err != nil {
		return nil, err
	}
	descriptors := c.fetchDescriptors(ctx, question)
	if len(descriptors) == 0 {
		return nil, api.Errorf(api.ErrConflict, "worker %s sent no descriptor in reply to describe.%s.%s", question.Worker.ID(), request.Name, question.Worker)
	}
	return ask(ctx, c, func(state *core.Core) (*pb.TypeInfo, error) {
		state.Described(question, descriptors)
		return state.ShowType(request.Name)
	})
}
