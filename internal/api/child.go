package api

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// JobOfChild has its parent's tenant, priority and tags where its own options are silent.
func JobOfChild(parent *pb.JobSpec, child *pb.Child) *pb.NewJob {
	return Override(&pb.NewJob{
		Id: StepID(parent.GetId(), child.Name), Type: child.Type, Payload: child.Payload,
		Tenant: parent.GetTenant(), Priority: parent.GetPriority(), Tags: parent.GetOptions().GetTags(), Trace: parent.GetOptions().GetTrace(),
	}, child.Options)
}

// CheckChild returns an error unless a child is well formed by itself.
func CheckChild(child *pb.Child) error {
	switch {
	case child.Name == "":
		return errors.New("a child needs a name")
	case child.Type == "":
		return errors.New("a child needs a type")
	case child.When != pb.When_WHEN_UNSPECIFIED && !child.Then:
		return errors.New("when is only for the then child")
	case child.Then && child.Options.GetDedupeKey() != "":
		return errors.New("the then child cannot have a dedupe key, since its parent needs its result")
	}
	return cmp.Or(subjects.CheckName("child", child.Name), checkWhen(child.When), CheckJob(Override(&pb.NewJob{Type: child.Type, Payload: child.Payload}, child.Options)))
}

// Siblings checks the children of one job against each other, and against that job.
type Siblings struct {
	// Parent is the job's id, and Gang is set if it is one.
	Parent string
	Gang   bool
	// Maker is its descriptor, or nil if that is not known.
	Maker *pb.Descriptor

	names map[string]struct{}
	then  string
	bytes int
}

// Add takes a child that has passed CheckChild.
func (s *Siblings) Add(child *pb.Child) error {
	_, twice := s.names[child.Name]
	bytes, mostBytes := s.bytes+proto.Size(child), limits.ChildBytes
	if s.Gang {
		mostBytes = limits.GangChildBytes
	}
	switch {
	case s.Maker != nil && len(s.Maker.Spawns) == 0:
		return fmt.Errorf("the type %s may not make children: list their types in its spawns, as in spawns: [%s]", s.Maker.Type, child.Type)
	case s.Maker != nil && !slices.Contains(s.Maker.Spawns, child.Type):
		return fmt.Errorf("the type %s may not make a job of the type %s: its spawns are %s", s.Maker.Type, child.Type, strings.Join(s.Maker.Spawns, ", "))
	case twice:
		return fmt.Errorf("there is already a child named %s", child.Name)
	case child.Then && s.then != "":
		return fmt.Errorf("%s is already the then child, and a job has only one", s.then)
	case !child.Then && len(s.names)-min(len(s.then), 1) == limits.Children:
		return fmt.Errorf("a job has at most %d children besides the then child: make fewer, and let those make the rest", limits.Children)
	case bytes > mostBytes:
		return fmt.Errorf("the children take over the limit of %d MiB together: store the data elsewhere and pass its name", mostBytes>>20)
	}
	if err := subjects.CheckID(StepID(s.Parent, child.Name)); err != nil {
		return err
	}
	if s.names == nil {
		s.names = map[string]struct{}{}
	}
	if s.names[child.Name], s.bytes = struct{}{}, bytes; child.Then {
		s.then = child.Name
	}
	return nil
}
