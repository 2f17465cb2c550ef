package audit

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An exported line is the text that was hashed, with these before its closing brace.
const (
	hashMember = `,"hash":"`
	// startMember is on the first line of an export that does not start at event 1.
	startMember = `,"starts":true`
)

var kindWords = func() map[pb.EventKind]string {
	words := map[pb.EventKind]string{}
	for number := range pb.EventKind_name {
		words[pb.EventKind(number)] = pb.EventKind(number).Word()
	}
	return words
}()

// An encoder writes the text that is hashed. That must never change, so it leans on no JSON library.
type encoder struct {
	text []byte
	// time is stamp as text, which the events of a step share.
	stamp *timestamppb.Timestamp
	time  []byte
}

// encode returns text that is good until the next call.
func (e *encoder) encode(queue string, event *pb.Event, previous []byte) []byte {
	if event.Time != e.stamp || e.time == nil {
		e.stamp, e.time = event.Time, event.Time.AsTime().AppendFormat(e.time[:0], time.RFC3339Nano)
	}
	out := strconv.AppendUint(append(e.text[:0], `{"number":`...), event.Number, 10)
	out = append(append(append(out, `,"time":"`...), e.time...), '"')
	for _, member := range [...][2]string{
		{`,"queue":"`, queue}, {`,"kind":"`, kindWords[event.Kind]}, {`,"actor":"`, event.Actor}, {`,"job":"`, event.Job}, {`,"type":"`, event.Type},
		{`,"tenant":"`, event.Tenant}, {`,"worker":"`, event.Worker}, {`,"run":"`, event.Run}, {`,"detail":"`, event.Detail},
	} {
		if member[1] != "" {
			out = append(appendEscaped(append(out, member[0]...), member[1]), '"')
		}
	}
	if event.Attempt != 0 {
		out = strconv.AppendUint(append(out, `,"attempt":`...), uint64(event.Attempt), 10)
	}
	if len(previous) > 0 {
		out = append(hex.AppendEncode(append(out, `,"previous":"`...), previous), '"')
	}
	out = append(out, '}')
	e.text = out
	return out
}

func appendEscaped(out []byte, text string) []byte {
	plain := 0
	for i := range len(text) {
		b := text[i]
		if b >= ' ' && b != '"' && b != '\\' {
			continue
		}
		if out, plain = append(out, text[plain:i]...), i+1; b == '\n' {
			out = append(out, `\n`...)
		} else if b < ' ' {
			out = fmt.Appendf(out, `\u%04x`, b)
		} else {
			out = append(out, '\\', b)
		}
	}
	return append(out, text[plain:]...)
}

// Lines turns events, as history gives them, into the lines of an export. A line is good until the next.
func Lines(queue string, events iter.Seq2[*pb.Event, error]) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		var e encoder
		var line []byte
		for event, err := range events {
			if err != nil {
				yield(nil, err)
				return
			}
			starts, text := line == nil && event.Number > 1, e.encode(queue, event, event.Previous)
			line = append(hex.AppendEncode(append(append(line[:0], text[:len(text)-1]...), hashMember...), event.Hash), '"')
			if starts {
				line = append(line, startMember...)
			}
			if line = append(line, '}'); !yield(line, nil) {
				return
			}
		}
	}
}

const longestLine = 1 << 20

// ReadLines yields the lines of an export that are not blank, however it was saved.
func ReadLines(file io.Reader) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		lines := bufio.NewScanner(spelling.NewTextReader(file))
		for lines.Buffer(nil, longestLine); lines.Scan(); {
			if line := bytes.TrimSpace(lines.Bytes()); len(line) > 0 && !yield(line, nil) {
				return
			}
		}
		if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
			yield(nil, api.Errorf(api.ErrInvalid, "a line is over %d MiB, so this is no export of events", longestLine>>20))
		} else if err != nil {
			yield(nil, err)
		}
	}
}
