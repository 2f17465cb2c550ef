package owner

import (
	"bytes"
	"cmp"
	"context"
	"fmt"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/subjects"
)

// submit has the loop reply, with no goroutine for the message. A flood is refused before it is read.
func (o *Owner) submit(route subjects.Route, grant access.Grant, msg *nats.Msg) {
	c := call{o, route.Caller, grant, placeFor(route.Caller, msg)}
	if !c.place.moveTo(o.inbox.submits) {
		Refuse(msg, o.slow())
		return
	}
	request, err := c.readSubmit(route.Name, msg)
	if err != nil {
		c.place.leave()
		Refuse(msg, err)
		return
	}
	if o.loaded.Load() {
		if chunk, places := o.payloads.chunkFor(request.Jobs); chunk != nil {
			ready := o.submitOrder.take(c.caller)
			o.aside.Go(func(ctx context.Context) {
				// A request that will be refused must not take room first.
				if o.config.Gauge.Room(c.caller, 0) != nil || o.payloads.write(ctx, chunk) != nil {
					chunk, places = nil, nil
				}
				ready(func() { c.queueSubmit(route, msg, request, chunk, places) })
			})
			return
		}
	}
	if o.submitOrder.holds(c.caller) {
		o.submitOrder.take(c.caller)(func() { c.queueSubmit(route, msg, request, nil, nil) })
		return
	}
	c.queueSubmit(route, msg, request, nil, nil)
}

// queueSubmit takes the chunk that has some of the request's payloads, if one has been written.
func (c call) queueSubmit(route subjects.Route, msg *nats.Msg, request *pb.SubmitRequest, chunk *storage.Chunk, places []*pb.StoredPayload) {
	o, unused := c.Owner, chunk != nil
	var reply *pb.SubmitReply
	var repeats []repeat
	var err error
	discard := func() {
		if unused {
			o.payloads.takeBack(chunk.ID)
		}
	}
	queued := o.inbox.requests.push(c.caller, input{size: len(msg.Data), apply: func(state *core.Core) {
		c.place.leave()
		if reply, err = c.submitJobs(state, request, places); err == nil {
			repeats = repeatsIn(state, request.Jobs, reply.Duplicates)
		}
		unused = unused && !state.UsesChunk(chunk.ID)
	}, committed: func() {
		switch discard(); {
		case err != nil:
			Refuse(msg, err)
		case len(repeats) == 0:
			Respond(msg, receiptFor(msg, route.Name, reply), nil)
		default:
			c.answerAside(msg, func(ctx context.Context) (proto.Message, error) {
				err := o.noteDifferences(ctx, repeats, reply)
				return receiptFor(msg, route.Name, reply), err
			})
		}
	}})
	if !queued {
		discard()
		c.place.leave()
		Refuse(msg, o.slow())
	}
}

// readSubmit gives each job the tenant that the caller's token allows.
func (c call) readSubmit(typeName string, msg *nats.Msg) (*pb.SubmitRequest, error) {
	request, err := readSubmit(typeName, msg)
	if err != nil {
		return nil, api.Invalid(err)
	}
	for _, job := range request.Jobs {
		if job.Tenant, err = c.grant.TenantFor(job.Tenant); err != nil {
			return nil, err
		}
	}
	return request, nil
}

func (c call) submitJobs(state *core.Core, request *pb.SubmitRequest, places []*pb.StoredPayload) (*pb.SubmitReply, error) {
	reply, err := state.SubmitStored(c.caller, request.Jobs, places)
	if err != nil || request.Watch == nil {
		return reply, err
	}
	// With no room for the watch, its caller learns of that when it next asks for it.
	if w, err := c.watches.open(c.caller, request.Watch, len(reply.Ids)); err == nil {
		for _, id := range reply.Ids {
			c.watches.add(w, state, id, state.StateOf(id))
		}
	}
	return reply, nil
}

func receiptFor(msg *nats.Msg, typeName string, reply *pb.SubmitReply) proto.Message {
	if wire.EncodingOf(msg.Data) == wire.Binary {
		return reply
	}
	receipt := &pb.Submitted{Id: reply.Ids[0], Duplicate: len(reply.Duplicates) > 0, Replaced: len(reply.Replaced) > 0, Warning: reply.Warnings[typeName]}
	if what := reply.Differences[0]; what != "" {
		receipt.Differs, receipt.Warning = true, api.Differs("job", receipt.Id, what)
	}
	return receipt
}

// readSubmit takes a binary batch, or one job's JSON payload with options in headers.
func readSubmit(typeName string, msg *nats.Msg) (*pb.SubmitRequest, error) {
	if wire.EncodingOf(msg.Data) == wire.JSON {
		job, err := jobInHeaders(msg.Header)
		if err != nil {
			return nil, err
		}
		job.Type, job.Payload = typeName, string(bytes.TrimSpace(bytes.TrimPrefix(msg.Data, []byte("\uFEFF"))))
		return &pb.SubmitRequest{Jobs: []*pb.NewJob{job}}, api.CheckJob(job)
	}
	request := &pb.SubmitRequest{}
	if err := wire.Decode(msg.Data, request); err != nil {
		return nil, err
	}
	if len(request.Jobs) > limits.BatchJobs {
		return nil, fmt.Errorf("the batch has %d jobs, over the limit of %d", len(request.Jobs), limits.BatchJobs)
	}
	for i, job := range request.Jobs {
		job.Type = cmp.Or(job.Type, typeName)
		if err := api.CheckJob(job); err != nil {
			return nil, fmt.Errorf("job %d of the batch: %w", i+1, err)
		}
	}
	return request, nil
}
