package worker

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// A Type is a job type that comes ready, from a job file or a plugin.
type Type interface {
	Name() string
	Descriptor() Descriptor
	// Register adds the type to a worker.
	Register(*Worker)
}

type jobType struct {
	name     string
	handler  Handler
	detector func(context.Context, *Detection, func(*pb.Proposal) error) error
	prewarm  Handler
	// health is set for a service.
	health      *Health
	secrets     []string
	concurrency int
	descriptor  *pb.Descriptor
}

// An Option tunes a type.
type Option func(*jobType)

// Concurrency caps the handler's jobs on this worker, whatever the policy allows.
func Concurrency(n int) Option { return func(kind *jobType) { kind.concurrency = max(n, 0) } }

func (w *Worker) typeNamed(name string) *jobType {
	if w.types[name] == nil {
		w.types[name] = &jobType{name: name, descriptor: &pb.Descriptor{Type: name}}
		w.mistakes = append(w.mistakes, subjects.CheckName("job type", name))
	}
	return w.types[name]
}

// checkConfig guards against an admin of release 1, which sends every worker the config of one descriptor.
func (kind *jobType) checkConfig(values Values) error {
	if name := form.Missing(kind.descriptor, values); name != "" {
		return fmt.Errorf("the admin sent no config.%s, since it goes by another worker's descriptor: upgrade the admin, or use `muster type refresh %s`", name, kind.name)
	}
	return nil
}

func (kind *jobType) digest() string {
	return fmt.Sprintf("%.8x", sha256.Sum256(wire.Readable(kind.descriptor)))
}

func (kind *served) capability() *pb.Capability {
	return &pb.Capability{
		Type: kind.name, Detect: kind.detector != nil, Execute: kind.handler != nil, Concurrency: uint32(kind.concurrency),
		Service: kind.service(), Prewarm: kind.prewarm != nil,
		DescriptorVersion: kind.descriptor.Version, DescriptorDigest: kind.descriptorDigest, Reload: kind.reload,
	}
}
