package core

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/subjects"
)

// Describe asks the owner to fetch descriptors from a worker, and to answer with Described.
type Describe struct {
	Worker   subjects.Worker
	Instance string
	Encoding wire.Encoding
	Types    []string
	// refresher is the operator who asked, if one did. Then any version is taken.
	refresher string
}

func (w *worker) capability(typeName string) *pb.Capability {
	for _, capability := range w.hello.GetCapabilities() {
		if capability.Type == typeName {
			return capability
		}
	}
	return nil
}

// markUnread keeps work from a worker until any descriptor of its that may be
// newer has been read. At an equal version, the worker that started last wins.
func (c *Core) markUnread(w *worker) {
	for _, capability := range w.hello.Capabilities {
		t := c.types[capability.Type]
		stored := t.record.TypeDescriptor.GetVersion()
		differs := capability.DescriptorVersion == stored && capability.DescriptorDigest != t.record.DescriptorDigest
		w.offers[t].Unread = !t.described() || capability.DescriptorVersion > stored || differs && !w.described
	}
}

func (c *Core) askDescriptors(w *worker) {
	if w.describing {
		return
	}
	request := Describe{Worker: w.name, Instance: w.instance, Encoding: w.encoding}
	for _, capability := range w.hello.Capabilities {
		if w.offers[c.types[capability.Type]].Unread {
			request.Types = append(request.Types, capability.Type)
		}
	}
	if w.describing = len(request.Types) > 0; w.describing {
		c.out.Describes = append(c.out.Describes, request)
	} else if !w.described {
		w.described = true
		c.saveWorker(w, false)
	}
}

// Described takes the answers to a Describe, in one step so that the types of a
// group all become due together. What is missing is asked for again.
func (c *Core) Described(request Describe, descriptors map[string]*pb.Descriptor) {
	w := c.sender(request.Worker)
	if w == nil || w.hello == nil || w.instance != request.Instance {
		return
	}
	w.describing = false
	read := 0
	for _, name := range request.Types {
		t, descriptor := c.types[name], descriptors[name]
		if descriptor == nil {
			continue
		}
		descriptor.Type = name
		if err := form.CheckDescriptor(descriptor); err != nil {
			t.rejection = fmt.Sprintf("the descriptor from worker %s was refused: %v", w.ID, err)
			continue
		}
		t.rejection, w.offerOf(t).Unread = "", false
		read++
		if descriptor.Version >= t.record.TypeDescriptor.GetVersion() || request.refresher != "" {
			c.storeDescriptor(t, descriptor, w, request.refresher)
		}
	}
	if read == len(request.Types) {
		c.askDescriptors(w)
	}
}

func (c *Core) storeDescriptor(t *jobType, descriptor *pb.Descriptor, w *worker, actor string) {
	digest := w.capability(t.Name).GetDescriptorDigest()
	if proto.Equal(descriptor, t.record.TypeDescriptor) && digest == t.record.DescriptorDigest {
		return
	}
	record := c.editRecord(t)
	record.TypeDescriptor, record.DescriptorDigest = descriptor, digest
	if record.DescribedAt == 0 {
		record.DescribedAt = c.step.Now
	}
	c.applyRecord(t)
	c.step.Emit(&pb.Event{
		Kind: pb.EventKind_EVENT_KIND_DESCRIPTOR_CHANGED, Actor: actor, Type: t.Name, Worker: w.ID,
		Detail: fmt.Sprintf("version %d", descriptor.Version),
	})
}

// Refresh says which worker to ask for a type's descriptor: the one with the highest version.
func (c *Core) Refresh(caller, typeName string) (Describe, error) {
	if _, err := c.findType(typeName); err != nil {
		return Describe{}, err
	}
	var best *worker
	for _, w := range ordered.Values(c.workers) {
		if offered := w.capability(typeName); offered != nil && (best == nil || offered.DescriptorVersion > best.capability(typeName).DescriptorVersion) {
			best = w
		}
	}
	if best == nil {
		return Describe{}, api.Errorf(api.ErrConflict, "no worker offers %s at present, so there is none to ask", typeName)
	}
	return Describe{Worker: best.name, Instance: best.instance, Encoding: best.encoding, Types: []string{typeName}, refresher: caller}, nil
}
