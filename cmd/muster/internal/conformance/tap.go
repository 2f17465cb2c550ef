package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// A tap hears all that passes between the worker and the owner, and can speak as the owner.
type tap struct {
	conn *nats.Conn

	mu    sync.Mutex
	heard heard
	// mistake is the first message that could not be read.
	mistake error
}

// heard is what a tap has gathered.
type heard struct {
	encoding wire.Encoding
	instance string
	// execute is the owner's last, and assignments has each job's last.
	execute     *pb.Execute
	assignments map[string]*pb.Assignment
	// held is from the last heartbeat, and beats counts them.
	held  []*pb.Held
	beats int
	// These two go by token. An attempt counts as accepted only by a request, before its completion.
	accepted    map[uint64]bool
	completions map[uint64]*pb.Completion
}

func newTap() *tap {
	return &tap{heard: heard{assignments: map[string]*pb.Assignment{}, accepted: map[uint64]bool{}, completions: map[uint64]*pb.Completion{}}}
}

func (t *tap) attach(options []nats.Option) (err error) {
	if t.conn, err = nats.Connect("", options...); err != nil {
		return err
	}
	if _, err = t.conn.Subscribe(subjects.Traffic, t.hear); err != nil {
		return err
	}
	return t.conn.Flush()
}

func (t *tap) detach() {
	if t.conn != nil {
		t.conn.Close()
	}
}

func messageFor(verb subjects.Verb) proto.Message {
	return map[subjects.Verb]proto.Message{
		subjects.Hello: &pb.Hello{}, subjects.Heartbeat: &pb.Heartbeat{}, subjects.Proposals: &pb.Proposals{}, subjects.Progress: &pb.Reports{},
		subjects.Complete: &pb.Completions{}, subjects.Parent: &pb.ParentRequest{}, subjects.Execute: &pb.Execute{}, subjects.Log: &pb.LogChunk{},
	}[verb]
}

func (t *tap) hear(msg *nats.Msg) {
	route, err := subjects.Parse(msg.Subject)
	message := messageFor(route.Verb)
	if message == nil {
		return
	}
	if route.Verb == subjects.Log {
		// No owner listens there, so Parse does not know its last token.
		_, err = subjects.Parse(msg.Subject[:strings.LastIndexByte(msg.Subject, '.')])
	}
	if err == nil && route.Queue != string(queue) {
		err = fmt.Errorf("the queue is %s, as $MUSTER_QUEUE says", queue)
	}
	err = cmp.Or(err, wire.DecodeStrictly(msg.Data, message))
	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil {
		t.mistake = cmp.Or(t.mistake, fmt.Errorf("on %s: %w", msg.Subject, err))
		return
	}
	if route.Verb == subjects.Hello {
		t.heard.encoding = wire.EncodingOf(msg.Data)
	}
	if beat, is := message.(*pb.Heartbeat); is && beat.Instance != t.heard.instance {
		t.mistake = cmp.Or(t.mistake, errors.New("a heartbeat must have the instance of the hello"))
	}
	t.heard.note(message, msg.Reply != "")
}

func (h *heard) note(message proto.Message, wantsReply bool) {
	switch m := message.(type) {
	case *pb.Hello:
		h.instance = m.Instance
	case *pb.Execute:
		for _, a := range m.Assignments {
			if a.Job != madeUp {
				h.execute, h.assignments[a.Job] = m, a
			}
		}
	case *pb.Heartbeat:
		h.held, h.beats = m.Held, h.beats+1
	case *pb.Reports:
		for _, report := range m.Reports {
			h.accepted[report.Token] = h.accepted[report.Token] || wantsReply && h.completions[report.Token] == nil
		}
		h.note(&pb.Completions{Completions: m.Completions}, wantsReply)
	case *pb.Completions:
		for _, completion := range m.Completions {
			h.completions[completion.Token] = completion
		}
	}
}

func (h *heard) holds(token uint64) bool {
	return slices.ContainsFunc(h.held, func(held *pb.Held) bool { return held.Token == token })
}

// look reads what a tap has heard.
func look[T any](t *tap, read func(*heard) T) T {
	t.mu.Lock()
	defer t.mu.Unlock()
	return read(&t.heard)
}

func (t *tap) takeMistake() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	err, t.mistake = t.mistake, nil
	return err
}

// assign sends what the owner did not, so that the worker meets cases that are rare.
func (t *tap) assign(to *pb.WorkerInfo, assignments ...*pb.Assignment) error {
	return t.assignAs(to, func(*pb.Execute) {}, assignments...)
}

func (t *tap) assignAs(to *pb.WorkerInfo, change func(*pb.Execute), assignments ...*pb.Assignment) error {
	t.mu.Lock()
	last, encoding := t.heard.execute, t.heard.encoding
	t.mu.Unlock()
	request := &pb.Execute{Epoch: last.GetEpoch(), Instance: last.GetInstance(), Config: last.GetConfig(), Assignments: assignments}
	change(request)
	data, err := encoding.Encode(request)
	if err != nil {
		return err
	}
	return t.conn.Publish(queue.Work(subjects.Execute, probe, subjects.WorkerOf(to.Caller, to.Id)), data)
}
