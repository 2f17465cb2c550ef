package wire

import (
	"errors"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
)

// Events and statuses are most of what an admin writes, and the library's two passes
// over them took an eighth of a drain. These functions write the same fields in one.
// A test holds them to every field of the messages.

var errNotUTF8 = errors.New("a string field is not UTF-8")

// A writer appends the fields that are set, and keeps the first error. It is passed
// by value, since each store through a pointer would pay for a write barrier.
type writer struct {
	data []byte
	err  error
}

func (w writer) number(field protowire.Number, value uint64) writer {
	if value != 0 {
		w.data = protowire.AppendVarint(protowire.AppendTag(w.data, field, protowire.VarintType), value)
	}
	return w
}

func (w writer) instant(field protowire.Number, value int64) writer {
	if value != 0 {
		w.data = protowire.AppendFixed64(protowire.AppendTag(w.data, field, protowire.Fixed64Type), uint64(value))
	}
	return w
}

func (w writer) bytes(field protowire.Number, value []byte) writer {
	if len(value) > 0 {
		w.data = protowire.AppendBytes(protowire.AppendTag(w.data, field, protowire.BytesType), value)
	}
	return w
}

func (w writer) text(field protowire.Number, value string) writer {
	if value == "" {
		return w
	}
	return w.item(field, value)
}

func (w writer) item(field protowire.Number, value string) writer {
	if w.data = protowire.AppendString(protowire.AppendTag(w.data, field, protowire.BytesType), value); !utf8.ValidString(value) {
		w.err = errNotUTF8
	}
	return w
}

// open starts a message inside another, with one byte for its length.
func (w writer) open(field protowire.Number) (_ writer, start int) {
	w.data = append(protowire.AppendTag(w.data, field, protowire.BytesType), 0)
	return w, len(w.data)
}

func (w writer) close(start int) writer {
	size := len(w.data) - start
	if more := protowire.SizeVarint(uint64(size)) - 1; more > 0 {
		w.data = append(w.data, make([]byte, more)...)
		copy(w.data[start+more:], w.data[start:start+size])
	}
	protowire.AppendVarint(w.data[:start-1], uint64(size))
	return w
}

// fields leaves a message to the library.
func (w writer) fields(m proto.Message) writer {
	data, err := proto.MarshalOptions{}.MarshalAppend(w.data, m)
	if err != nil {
		return writer{w.data, err}
	}
	return writer{data, w.err}
}

func (w writer) message(field protowire.Number, m proto.Message) writer {
	w, start := w.open(field)
	return w.fields(m).close(start)
}

func (w writer) commit(c *pb.Commit) writer {
	w = w.fields(&pb.Commit{Counters: c.Counters, Specs: c.Specs})
	for _, status := range c.Statuses {
		w = w.status(3, status)
	}
	return w.events(4, c.Events).fields(&pb.Commit{
		Withdrawals: c.Withdrawals, Queue: c.Queue, Types: c.Types, Detections: c.Detections, Ledgers: c.Ledgers,
		Runs: c.Runs, Workers: c.Workers, Tenants: c.Tenants, Schedules: c.Schedules, RemovedTypes: c.RemovedTypes, Batches: c.Batches, Problems: c.Problems,
	})
}

func (w writer) events(field protowire.Number, events []*pb.Event) writer {
	for _, event := range events {
		w = w.event(field, event)
	}
	return w
}

func (w writer) event(field protowire.Number, e *pb.Event) writer {
	w, start := w.open(field)
	if w = w.number(1, e.Number); e.Time != nil {
		inner, start := w.open(2)
		w = inner.number(1, uint64(e.Time.Seconds)).number(2, uint64(e.Time.Nanos)).close(start)
	}
	w = w.number(3, uint64(e.Kind)).text(4, e.Actor).text(5, e.Job).text(6, e.Type).text(7, e.Tenant).text(8, e.Worker)
	return w.text(9, e.Run).text(10, e.Detail).number(11, uint64(e.Attempt)).bytes(12, e.Hash).bytes(13, e.Previous).close(start)
}

func (w writer) status(field protowire.Number, s *pb.JobStatus) writer {
	w, start := w.open(field)
	w = w.number(1, s.Ordinal).number(2, uint64(s.State))
	for _, a := range s.Attempts {
		w = w.attempt(3, a)
	}
	w = w.text(4, s.Result).text(5, s.Error).instant(6, s.ReadyAt).number(7, uint64(s.Delay)).instant(8, s.FinishedAt)
	if w = w.number(9, uint64(s.Failures)).number(10, uint64(s.Interruptions)); s.Progress != nil {
		w = w.message(11, s.Progress)
	}
	w = w.text(12, s.AvoidWorker).text(13, s.RetryRequest).number(14, protowire.EncodeBool(s.Orphaned))
	w = w.number(15, uint64(s.Shelf)).number(16, s.Position).instant(17, s.ShelvedAt)
	for _, caller := range s.Callers {
		w = w.item(18, caller)
	}
	return w.number(19, uint64(s.Children)).number(20, uint64(s.CanceledFor)).close(start)
}

func (w writer) attempt(field protowire.Number, a *pb.Attempt) writer {
	w, start := w.open(field)
	w = w.number(1, uint64(a.Number)).number(2, a.Token).text(3, a.Worker).instant(4, a.StartedAt).instant(5, a.FinishedAt)
	if w = w.text(6, a.Error).number(7, uint64(a.Gpus)).number(8, protowire.EncodeBool(a.Service)).text(9, a.Endpoint); a.Gang != nil {
		w = w.message(10, a.Gang)
	}
	if a.Request != nil {
		w = w.message(11, a.Request)
	}
	if a.Usage != nil {
		w = w.message(12, a.Usage)
	}
	return w.close(start)
}

// appendBulk reports whether it knows the message, and then appends its frame.
func appendBulk(data []byte, m proto.Message) (_ []byte, known bool, err error) {
	w, start := writer{data: data}.open(numberOf(m))
	switch m := m.(type) {
	case *pb.Commit:
		w = w.commit(m)
	case *pb.EventBatch:
		w = w.events(1, m.Events).bytes(2, m.Previous)
	default:
		return data, false, nil
	}
	return w.close(start).data, true, w.err
}
