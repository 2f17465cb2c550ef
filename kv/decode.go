package kv

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

var errNoObject = errors.New("it is not a JSON object")

func decodeJSON[T value](data []byte) (decoded T, err error) {
	// null would pass for a zero value.
	if !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		return decoded, errNoObject
	}
	err = json.Unmarshal(data, &decoded)
	return decoded, err
}

// decodeDescriptor undoes wire.Readable. It skips what a newer admin has added.
func decodeDescriptor(data []byte) (*pb.Descriptor, error) {
	descriptor := &pb.Descriptor{}
	data, err := toProtoJSON(data, descriptor.ProtoReflect().Descriptor())
	if err != nil {
		return nil, err
	}
	return descriptor, protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, descriptor)
}

// toProtoJSON mends the two ways in which a readable descriptor differs: enums are words, and defaults are JSON in place.
func toProtoJSON(data []byte, message protoreflect.MessageDescriptor) (json.RawMessage, error) {
	object, err := decodeJSON[Settings](data)
	if err != nil {
		return nil, err
	}
	for name, text := range object {
		switch field := message.Fields().ByName(protoreflect.Name(name)); {
		case field == nil || field.IsMap():
		case field.IsList():
			object[name], err = listToProtoJSON(text, field)
		default:
			object[name], err = valueToProtoJSON(text, field)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return wire.Marshal(object)
}

func listToProtoJSON(text []byte, field protoreflect.FieldDescriptor) (_ json.RawMessage, err error) {
	var list []json.RawMessage
	if err := json.Unmarshal(text, &list); err != nil {
		return nil, err
	}
	for i := range list {
		if list[i], err = valueToProtoJSON(list[i], field); err != nil {
			return nil, err
		}
	}
	return wire.Marshal(list)
}

func valueToProtoJSON(text []byte, field protoreflect.FieldDescriptor) (json.RawMessage, error) {
	switch {
	case field.Message() != nil:
		return toProtoJSON(text, field.Message())
	case field.Enum() != nil:
		for i, values := 0, field.Enum().Values(); i < values.Len(); i++ {
			if string(text) == wire.Quote(wire.Word(field.Enum(), values.Get(i))) {
				return wire.Marshal(values.Get(i).Number())
			}
		}
	case wire.HoldsJSON(field):
		return wire.Marshal(string(text))
	}
	return text, nil
}
