package worker

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/redact"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// inlineChildren is how many bytes of them go in their completion. More are sent ahead of it.
const inlineChildren = 64 << 10

// Options are what a child or a proposal can be given besides its payload: the fields of the client
// package's NewJob other than Type, Payload and ID. Priority is a *int, so that nil can leave it to a child's parent.
type Options = api.Options

// When says when a then child runs. By default that is once the other children have completed.
type When = api.When

// The other choices of When, for cleaning up. The parent fails all the same if a child did not complete.
const (
	// WhenAlways is once they have ended, in whatever way.
	WhenAlways When = "always"
	// WhenFailed is once they have ended, unless all completed. Then it is skipped.
	WhenFailed When = "failed"
)

// A Child is a job that another makes. Its id is "<parent>.<name>".
type Child struct {
	Name string
	// Type must be among the Spawns of the parent's [Descriptor].
	Type string
	// Payload is encoded as JSON. A [json.RawMessage] is kept as it is. The default is {}.
	Payload any
	// Then makes it run after all the others. It reads their results with [JobInfo.Parent], and its own becomes the parent's.
	Then bool
	When When
	// Options may be nil. Where they are silent, the child has its parent's tenant, priority and tags.
	Options *Options
}

// A Spawner is a [Runner] that takes children.
type Spawner interface{ Spawn(Child) error }

// Spawn adds a child. The children are made when the handler returns with no error, all or none, so an attempt that
// fails leaves none. The job then holds no slot, and stays pending until they have ended. It fails if any does not complete.
//
// If Spawn gives an error, the job fails with it and no retry, whatever the handler returns. In a gang, only rank 0's children count.
func (j *JobInfo) Spawn(child Child) error {
	if spawner, ok := j.Runner.(Spawner); ok {
		return spawner.Spawn(child)
	}
	return errors.New("the job's Runner takes no children")
}

// Check returns the error that Spawn would give for a child that is not well formed by itself.
func (c Child) Check() error {
	_, err := c.message()
	return err
}

func (c Child) message() (*pb.Child, error) {
	payload, isRaw := c.Payload.(json.RawMessage)
	if !isRaw && c.Payload != nil {
		var err error
		if payload, err = wire.MarshalExactly(c.Payload); err != nil {
			return nil, fmt.Errorf("the payload cannot be JSON: %w", err)
		}
	}
	options, optionsErr := api.OptionsToProto(c.Options)
	when, whenErr := api.WhenToProto(c.When)
	// The handler may go on to change its maps.
	child := &pb.Child{Name: c.Name, Type: c.Type, Payload: string(payload), Then: c.Then, When: when, Options: proto.CloneOf(options)}
	return child, cmp.Or(optionsErr, whenErr, api.CheckChild(child))
}

// spawned is what an attempt has made so far.
type spawned struct {
	mu       sync.Mutex
	siblings api.Siblings
	children []*pb.Child
	refusal  error
	masked   bool
}

// Spawn keeps a child for the completion.
func (t *task) Spawn(c Child) error {
	t.spawned.CompareAndSwap(nil, &spawned{siblings: api.Siblings{Parent: t.job, Gang: t.rank != nil, Maker: t.kind.descriptor}})
	s := t.spawned.Load()
	child, err := c.message()
	masked := err == nil && t.mask.Child(child)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		err = s.siblings.Add(child)
	}
	if err != nil {
		err = NoRetry(err)
		s.refusal = cmp.Or(s.refusal, fmt.Errorf("no child was made: child %.80q: %w", c.Name, err))
		return err
	}
	if s.children = append(s.children, child); masked && !s.masked {
		s.masked = true
		fmt.Fprintln(t.Log(), "muster:", redact.ChangedPayload)
	}
	return nil
}

// takeChildren returns those of a handler that has returned with no error, or why it must fail after all.
func (t *task) takeChildren() ([]*pb.Child, error) {
	s := t.spawned.Load()
	if s == nil {
		return nil, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if t.rank != nil && *t.rank > 0 {
		return nil, s.refusal
	}
	return slices.Clip(s.children), s.refusal
}

// addChildren is for a completed attempt.
func addChildren(completion *pb.Completion, children []*pb.Child) {
	if len(children) > 0 {
		// Only an admin of release 1 reads the error.
		completion.Outcome, completion.Children, completion.Error = pb.Outcome_OUTCOME_SPAWNED, children, "no child was made: "+api.OldAdmin
	}
}

// storeAhead puts a completion with many children on the stream, behind them.
func (s *session) storeAhead(typeName string, completion *pb.Completion) error {
	subject, children := s.link.Queue.Work(subjects.Complete, typeName, s.name), completion.Children
	store := func(message *pb.Completions) error {
		return s.insist(s.life, func() error { return s.publish(s.life, subject, message) })
	}
	room := &pb.ParentRequest{Token: completion.Token, RoomFor: uint64(childBytes(completion))}
	if err := s.insist(s.life, func() error {
		return s.ask(s.life, s.link.Queue.Work(subjects.Parent, typeName, s.name), room, &pb.ParentResult{})
	}); err != nil {
		if s.life.Err() != nil {
			return err
		}
		return store(&pb.Completions{Completions: []*pb.Completion{withoutRoom(completion, err)}})
	}
	for sent := 0; sent < len(children); {
		end := sent
		for size := 0; end < len(children) && size < limits.Batch; end++ {
			size += 4 + proto.Size(children[end])
		}
		if err := store(&pb.Completions{Spawns: []*pb.Spawn{{Token: completion.Token, Offset: uint32(sent), Children: children[sent:end]}}}); err != nil {
			return err
		}
		sent = end
	}
	completion.Children, completion.ChildrenSent = nil, uint32(len(children))
	return store(&pb.Completions{Completions: []*pb.Completion{completion}})
}

// withoutRoom fails an attempt whose children the owner will not take. One of release 1 takes the question for that of a step with no name.
func withoutRoom(completion *pb.Completion, refusal error) *pb.Completion {
	failed := &pb.Completion{Token: completion.Token, Usage: completion.Usage, Outcome: pb.Outcome_OUTCOME_FAILED, Error: "no child was made: " + refusal.Error()}
	if errors.Is(refusal, api.ErrNotFound) {
		failed.Outcome, failed.Error = pb.Outcome_OUTCOME_ABORTED, completion.Error
	}
	return failed
}
