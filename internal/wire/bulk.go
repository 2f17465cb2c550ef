package wire

import (
	"encoding/binary"
	"errors"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/muster/muster/proto/muster/v1"
)

// Jobs and events are most of what an admin writes, and the library makes two passes
// over them. These functions write the same fields in one.
// A test holds them to every field of the messages.

var errNotUTF8 = errors.New("a string field is not UTF-8")

// A writer appends the fields that are set, and keeps an error. The bytes are passed by
// value, since each store through a pointer would pay for a write barrier.
type writer struct{ err error }

func tag(b []byte, field protowire.Number, kind protowire.Type) []byte {
	if field < 16 {
		return append(b, byte(field<<3)|byte(kind))
	}
	return append(b, byte(field<<3)|byte(kind)|0x80, byte(field>>4))
}

func number(b []byte, field protowire.Number, value uint64) []byte {
	if value == 0 {
		return b
	}
	return binary.AppendUvarint(tag(b, field, protowire.VarintType), value)
}

func instant(b []byte, field protowire.Number, value int64) []byte {
	if value == 0 {
		return b
	}
	return binary.LittleEndian.AppendUint64(tag(b, field, protowire.Fixed64Type), uint64(value))
}

func blob(b []byte, field protowire.Number, value []byte) []byte {
	if len(value) == 0 {
		return b
	}
	return append(binary.AppendUvarint(tag(b, field, protowire.BytesType), uint64(len(value))), value...)
}

func (w *writer) text(b []byte, field protowire.Number, value string) []byte {
	if value == "" {
		return b
	}
	return w.item(b, field, value)
}

func (w *writer) item(b []byte, field protowire.Number, value string) []byte {
	if !utf8.ValidString(value) {
		w.err = errNotUTF8
	}
	return append(binary.AppendUvarint(tag(b, field, protowire.BytesType), uint64(len(value))), value...)
}

// open starts a message inside another, with one byte for its length.
func open(b []byte, field protowire.Number) (_ []byte, start int) {
	b = append(tag(b, field, protowire.BytesType), 0)
	return b, len(b)
}

func shut(b []byte, start int) []byte {
	if size := len(b) - start; size < 0x80 {
		b[start-1] = byte(size)
		return b
	}
	return shutLong(b, start)
}

func shutLong(b []byte, start int) []byte {
	size := len(b) - start
	more := protowire.SizeVarint(uint64(size)) - 1
	b = append(b, make([]byte, more)...)
	copy(b[start+more:], b[start:start+size])
	binary.PutUvarint(b[start-1:], uint64(size))
	return b
}

// fields leaves a message to the library.
func (w *writer) fields(b []byte, m proto.Message) []byte {
	more, err := proto.MarshalOptions{}.MarshalAppend(b, m)
	if err != nil {
		w.err = err
		return b
	}
	return more
}

func (w *writer) message(b []byte, field protowire.Number, m proto.Message) []byte {
	b, start := open(b, field)
	return shut(w.fields(b, m), start)
}

func (w *writer) commit(b []byte, c *pb.Commit) []byte {
	b = w.fields(b, &pb.Commit{Counters: c.Counters})
	for _, spec := range c.Specs {
		b = w.spec(b, 2, spec)
	}
	for _, status := range c.Statuses {
		b = w.status(b, 3, status)
	}
	return w.fields(w.events(b, 4, c.Events), &pb.Commit{
		Withdrawals: c.Withdrawals, Queue: c.Queue, Types: c.Types, Detections: c.Detections, Ledgers: c.Ledgers,
		Runs: c.Runs, Workers: c.Workers, Tenants: c.Tenants, Schedules: c.Schedules, RemovedTypes: c.RemovedTypes, Batches: c.Batches, Problems: c.Problems,
	})
}

func (w *writer) events(b []byte, field protowire.Number, events []*pb.Event) []byte {
	// The events of a step share their time.
	var stamp *timestamppb.Timestamp
	var stampField []byte
	for _, e := range events {
		if e.Time != stamp {
			if stamp, stampField = e.Time, stampField[:0]; stamp != nil {
				stampField = w.message(stampField, 2, stamp)
			}
		}
		var start int
		b, start = open(b, field)
		b = append(number(b, 1, e.Number), stampField...)
		b = number(b, 3, uint64(e.Kind))
		b = w.text(b, 4, e.Actor)
		b = w.text(b, 5, e.Job)
		b = w.text(b, 6, e.Type)
		b = w.text(b, 7, e.Tenant)
		b = w.text(b, 8, e.Worker)
		b = w.text(b, 9, e.Run)
		b = w.text(b, 10, e.Detail)
		b = number(b, 11, uint64(e.Attempt))
		b = blob(b, 12, e.Hash)
		b = shut(blob(b, 13, e.Previous), start)
	}
	return b
}

func (w *writer) spec(b []byte, field protowire.Number, s *pb.JobSpec) []byte {
	b, start := open(b, field)
	b = number(b, 1, s.Ordinal)
	b = w.text(b, 2, s.Id)
	b = w.text(b, 3, s.Type)
	b = w.text(b, 4, s.Tenant)
	b = w.text(b, 5, s.Payload)
	b = instant(b, 6, s.SubmittedAt)
	if b = w.text(b, 7, s.SubmittedBy); s.Options != nil {
		b = w.message(b, 8, s.Options)
	}
	b = number(b, 9, protowire.EncodeZigZag(int64(s.Priority)))
	b = w.text(b, 10, s.Batch)
	b = w.text(b, 11, s.Parent)
	if b = number(b, 12, protowire.EncodeBool(s.Then)); s.StoredPayload != nil {
		b = w.message(b, 13, s.StoredPayload)
	}
	return shut(b, start)
}

func (w *writer) status(b []byte, field protowire.Number, s *pb.JobStatus) []byte {
	b, start := open(b, field)
	b = number(b, 1, s.Ordinal)
	b = number(b, 2, uint64(s.State))
	for _, a := range s.Attempts {
		b = w.attempt(b, 3, a)
	}
	b = w.text(b, 4, s.Result)
	b = w.text(b, 5, s.Error)
	b = instant(b, 6, s.ReadyAt)
	b = number(b, 7, uint64(s.Delay))
	b = instant(b, 8, s.FinishedAt)
	b = number(b, 9, uint64(s.Failures))
	if b = number(b, 10, uint64(s.Interruptions)); s.Progress != nil {
		b = w.message(b, 11, s.Progress)
	}
	b = w.text(b, 12, s.AvoidWorker)
	b = w.text(b, 13, s.RetryRequest)
	b = number(b, 14, protowire.EncodeBool(s.Orphaned))
	b = number(b, 15, uint64(s.Shelf))
	b = number(b, 16, s.Position)
	b = instant(b, 17, s.ShelvedAt)
	for _, caller := range s.Callers {
		b = w.item(b, 18, caller)
	}
	b = number(b, 19, uint64(s.Children))
	return shut(number(b, 20, uint64(s.CanceledFor)), start)
}

func (w *writer) attempt(b []byte, field protowire.Number, a *pb.Attempt) []byte {
	b, start := open(b, field)
	b = number(b, 1, uint64(a.Number))
	b = number(b, 2, a.Token)
	b = w.text(b, 3, a.Worker)
	b = instant(b, 4, a.StartedAt)
	b = instant(b, 5, a.FinishedAt)
	b = w.text(b, 6, a.Error)
	b = number(b, 7, uint64(a.Gpus))
	b = number(b, 8, protowire.EncodeBool(a.Service))
	if b = w.text(b, 9, a.Endpoint); a.Gang != nil {
		b = w.message(b, 10, a.Gang)
	}
	if a.Request != nil {
		b = w.message(b, 11, a.Request)
	}
	if a.Usage != nil {
		b = w.message(b, 12, a.Usage)
	}
	return shut(b, start)
}

// AppendRecord appends a job as history has it: its spec and its status, with no frame. For nil it appends nothing.
func AppendRecord(data []byte, job *pb.Job) ([]byte, error) {
	var w writer
	if job.GetSpec() != nil {
		data = w.spec(data, 1, job.Spec)
	}
	if job.GetStatus() != nil {
		data = w.status(data, 2, job.Status)
	}
	return data, w.err
}

// appendBulk reports whether it knows the message, and then appends its frame.
func appendBulk(data []byte, m proto.Message) (_ []byte, known bool, err error) {
	var w writer
	b, start := open(data, numberOf(m))
	switch m := m.(type) {
	case *pb.Commit:
		b = w.commit(b, m)
	case *pb.EventBatch:
		b = blob(w.events(b, 1, m.Events), 2, m.Previous)
	default:
		return data, false, nil
	}
	return shut(b, start), true, w.err
}
