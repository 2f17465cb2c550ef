package core

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// Describe asks the owner to fetch descriptors from a worker, and to answer with Described.
type Describe struct {
	Worker   subjects.Worker
	Instance string
	Encoding wire.Encoding
	Types    []string
	// Digests has the one that the hello gave for each type. A reload may change them before the answer comes.
	Digests map[string]string
	// refresher is the operator who asked, if one did.
	refresher string
}

func (w *worker) describeRequest(capabilities ...*pb.Capability) Describe {
	request := Describe{Worker: w.name, Instance: w.instance, Encoding: w.encoding, Digests: map[string]string{}}
	for _, capability := range capabilities {
		request.Types, request.Digests[capability.Type] = append(request.Types, capability.Type), capability.DescriptorDigest
	}
	return request
}

func (w *worker) capability(typeName string) *pb.Capability {
	for _, capability := range w.hello.GetCapabilities() {
		if capability.Type == typeName {
			return capability
		}
	}
	return nil
}

// recognise gives an offer its edition if the hello says enough. Otherwise it gets no work until its descriptor has been read.
func (o *offer) recognise(capability *pb.Capability) {
	// The edition of a type that the worker gave up for a while has not kept up with the saved values.
	if !slices.Contains(o.jobType.editions, o.edition) || o.edition.digest != capability.DescriptorDigest {
		o.edition = o.jobType.editionWith(capability)
	}
	o.Unread = o.edition == nil
}

func (c *Core) askDescriptors(w *worker) {
	if w.describing {
		return
	}
	var unread []*pb.Capability
	for _, capability := range w.hello.Capabilities {
		if w.offers[c.types[capability.Type]].Unread {
			unread = append(unread, capability)
		}
	}
	if w.describing = len(unread) > 0; w.describing {
		c.out.Describes = append(c.out.Describes, w.describeRequest(unread...))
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
		t, descriptor, capability := c.types[name], descriptors[name], w.capability(name)
		if descriptor == nil || capability == nil || capability.DescriptorDigest != request.Digests[name] {
			continue
		}
		descriptor.Type = name
		o := w.offers[t]
		if err := cmp.Or(form.CheckDescriptor(descriptor), c.checkAllHeed(descriptor.Policy)); err != nil {
			o.rejection, t.unreviewed = fmt.Sprintf("the descriptor from worker %s was refused: %v", w.ID, err), true
			continue
		}
		read++
		known := len(t.editions)
		o.edition, o.Unread, o.rejection, t.unreviewed = t.editionOf(descriptor, capability.DescriptorDigest), false, "", true
		if !t.record.DescriptorWhole && o.edition.is(t.leading.descriptor, t.leading.digest) {
			c.editRecord(t).DescriptorWhole = true
		}
		if len(t.editions) > known || request.refresher != "" {
			c.review(t, request.refresher)
		}
	}
	if read == len(request.Types) {
		c.askDescriptors(w)
	}
}

// Refresh says which worker to ask for a type's descriptor: the one whose descriptor counts.
func (c *Core) Refresh(caller, typeName string) (Describe, error) {
	t, err := c.findType(typeName)
	if err != nil {
		return Describe{}, err
	}
	var best *offer
	for _, o := range t.enrolled.Items() {
		if best == nil || o.outranks(best) {
			best = o
		}
	}
	if best == nil {
		return Describe{}, api.Errorf(api.ErrConflict, "no worker offers %s at present, so there is none to ask", typeName)
	}
	request := best.worker.describeRequest(best.worker.capability(typeName))
	request.refresher = caller
	return request, nil
}
