package worker

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// An offering is the types that a session serves from one reload to the next.
type offering struct {
	types    map[string]*served
	rankGPUs func(typeName, device string) int
}

func (w *Worker) offering() *offering {
	o := &offering{types: map[string]*served{}, rankGPUs: w.rankGPUs}
	for name, kind := range w.types {
		if o.types[name] = (&served{jobType: kind, descriptorDigest: kind.digest()}); kind.handler != nil {
			o.types[name].wrapped = w.wrap(maskErrors(kind.handler))
		}
	}
	return o
}

func (o *offering) names() []string { return slices.Sorted(maps.Keys(o.types)) }

func (o *offering) describesAlike(kind *served) bool {
	own := o.types[kind.name]
	return own != nil && own.descriptorDigest == kind.descriptorDigest
}

// looksLike reports whether a hello would be the same for both.
func (o *offering) looksLike(other *offering) bool {
	return maps.EqualFunc(o.types, other.types, func(a, b *served) bool { return proto.Equal(a.capability(), b.capability()) })
}

// unannounced reports whether the owner may still go by an earlier descriptor of a type. It needs the lock.
func (s *session) unannounced(kind *served) bool {
	return s.announced != nil && !s.announced.describesAlike(kind)
}

// capabilities needs the lock. To insist is for an admin of release 1, which reads a descriptor
// again only if the hello names a higher version. It then goes by the version that it reads.
func (s *session) capabilities(insist bool) (all []*pb.Capability) {
	for _, name := range s.offered.names() {
		capability := s.offered.types[name].capability()
		if insist && s.unannounced(s.offered.types[name]) {
			capability.DescriptorVersion++
		}
		all = append(all, capability)
	}
	return all
}

// definitionFor returns the one that a request is meant for. If a reload has removed or replaced that, it returns
// a stand-in with no handler and no detector. The work is then handed back, and comes again with a config that fits.
func (s *session) definitionFor(verb subjects.Verb, typeName, digest string) *served {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch kind := s.offered.types[typeName]; {
	case kind == nil:
	case digest == kind.descriptorDigest:
		return kind
	// Release 1 names no digest.
	case digest == "" && (verb == subjects.Describe || !s.unannounced(kind)):
		return kind
	}
	return &served{jobType: &jobType{name: typeName, descriptor: &pb.Descriptor{}}}
}

func (kind *served) isStandIn() bool { return kind.descriptorDigest == "" }
