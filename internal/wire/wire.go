// Package wire encodes and decodes messages, as binary frames or as JSON, and
// carries trace context in them.
package wire

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/muster/muster/proto/muster/v1"
)

// An Encoding is one of the two forms of a message. A peer is answered in the
// form that it used.
type Encoding uint8

// The encodings.
const (
	Binary Encoding = iota
	JSON
)

var (
	frameFields  = (&pb.Frame{}).ProtoReflect().Descriptor().Fields()
	frameNumbers = func() map[protoreflect.FullName]protowire.Number {
		numbers := map[protoreflect.FullName]protowire.Number{}
		for i := range frameFields.Len() {
			numbers[frameFields.Get(i).Message().FullName()] = frameFields.Get(i).Number()
		}
		return numbers
	}()
	errorNumber, guardedNumber = numberOf(&pb.Error{}), numberOf(&pb.Guarded{})
)

func numberOf(m proto.Message) protowire.Number {
	return frameNumbers[m.ProtoReflect().Descriptor().FullName()]
}

// EncodingOf tells the two forms apart by the first byte.
func EncodingOf(data []byte) Encoding {
	if len(data) > 0 && data[0] >= 0x80 && protowire.Type(data[0]&7) == protowire.BytesType {
		return Binary
	}
	return JSON
}

// Encode fails only if one of the message's strings is not UTF-8.
func (e Encoding) Encode(m proto.Message) ([]byte, error) { return e.append(nil, m) }

func (e Encoding) append(data []byte, m proto.Message) ([]byte, error) {
	if e == JSON {
		if failure, ok := m.(*pb.Error); ok {
			m = &pb.Frame{Body: &pb.Frame_Error{Error: failure}}
		}
		return protojson.MarshalOptions{UseProtoNames: true}.MarshalAppend(data, m)
	}
	if framed, known, err := appendBulk(data, m); known {
		return framed, err
	}
	size := proto.Size(m)
	data = protowire.AppendTag(slices.Grow(data, size+8), numberOf(m), protowire.BytesType)
	data = protowire.AppendVarint(data, uint64(size))
	return proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(data, m)
}

// EncodeGuarded encodes a request so that an admin of release 1 refuses it. Decode takes it as if it were bare.
func EncodeGuarded(m proto.Message) ([]byte, error) {
	frame, err := Binary.Encode(m)
	if err != nil {
		return nil, err
	}
	return Binary.Encode(&pb.Guarded{Frame: frame})
}

// Decode fills m from data in either form. If data holds an error in place of
// m, it returns that *pb.Error.
func Decode(data []byte, m proto.Message) error {
	if EncodingOf(data) == JSON {
		return decodeJSON(data, m)
	}
	number, _, tagSize := protowire.ConsumeTag(data)
	body, bodySize := protowire.ConsumeBytes(data[max(tagSize, 0):])
	if tagSize < 0 || bodySize < 0 || tagSize+bodySize != len(data) {
		return garbled(m, errors.New("its frame is cut or too long"))
	}
	if number == errorNumber {
		failure := &pb.Error{}
		if err := proto.Unmarshal(body, failure); err != nil {
			return garbled(m, err)
		}
		return failure
	}
	if number == guardedNumber && numberOf(m) != number {
		guarded := &pb.Guarded{}
		if err := Decode(data, guarded); err != nil {
			return err
		}
		if inner, _, _ := protowire.ConsumeTag(guarded.Frame); inner == numberOf(m) {
			return Decode(guarded.Frame, m)
		}
	}
	if number != numberOf(m) {
		return garbled(m, errors.New("it holds another kind of message"))
	}
	return garbled(m, proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(body, m))
}

func decodeJSON(data []byte, m proto.Message) error {
	if len(data) == 0 {
		return nil
	}
	// Some messages have an "error" of their own, but that one is a string.
	var probe struct{ Error json.RawMessage }
	if json.Unmarshal(data, &probe) == nil && len(probe.Error) > 0 && probe.Error[0] == '{' {
		if failure := (&pb.Error{}); protojson.Unmarshal(probe.Error, failure) == nil {
			return failure
		}
	}
	return garbled(m, protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, m))
}

// DecodeStrictly is Decode that also refuses a name in JSON that m does not have.
func DecodeStrictly(data []byte, m proto.Message) error {
	if err := Decode(data, m); err != nil || len(data) == 0 || EncodingOf(data) == Binary {
		return err
	}
	return garbled(m, protojson.Unmarshal(data, m))
}

// DecodeFrame returns the message in a binary frame, whatever its type.
func DecodeFrame(data []byte) (proto.Message, error) {
	frame := &pb.Frame{}
	if err := proto.Unmarshal(data, frame); err != nil {
		return nil, garbled(frame, err)
	}
	field := frame.ProtoReflect().WhichOneof(frameFields.Get(0).ContainingOneof())
	if field == nil {
		return nil, garbled(frame, errors.New("it holds no message that this version knows"))
	}
	return frame.ProtoReflect().Get(field).Message().Interface(), nil
}

func garbled(m proto.Message, cause error) error {
	if cause == nil {
		return nil
	}
	if strings.Contains(cause.Error(), "invalid value for string field") {
		cause = fmt.Errorf("%w (a payload, a result or a default is JSON text inside a string)", cause)
	}
	return fmt.Errorf("the message is not a %s: %w", m.ProtoReflect().Descriptor().Name(), cause)
}
