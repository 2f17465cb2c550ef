package kv

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

var rich = &pb.Descriptor{
	Type: "a", Version: 3, Description: "<é>", Service: true, Policy: map[string]string{"retry_limit": "3", "value": "x"},
	WorkerForm: &pb.Form{Sections: []*pb.Section{{Title: "T", Fields: []*pb.Field{
		{Name: "n", Type: pb.FieldType_FIELD_TYPE_INTEGER, DefaultValue: "9007199254740993", Min: "1"},
		{Name: "s", Type: pb.FieldType_FIELD_TYPE_ENUM, DefaultValue: `"a<b"`, Options: []string{"a<b", "c"}},
		{Name: "o", Type: pb.FieldType_FIELD_TYPE_OBJECT, DefaultValue: `{"z":1,"a":[2]}`, ShowWhen: &pb.Condition{Field: "s", Values: []string{"c"}}},
	}}}},
}

func TestADescriptorIsReadAsItWasWritten(t *testing.T) {
	expect.Equal(t, proto.Equal(expect.Must(decodeDescriptor(wire.Readable(rich))), rich), true)
}

func TestWhatANewerAdminAddsToADescriptorIsSkipped(t *testing.T) {
	read := expect.Must(decodeDescriptor([]byte(`{"novel":[1],"admin_form":{"sections":[{"fields":[{"name":"a","type":"novel"}]}]}}`)))
	expect.Equal(t, read.AdminForm.Sections[0].Fields[0].Name, "a")
}

func FuzzADescriptorThatIsReadCanBeWrittenAndReadAgain(f *testing.F) {
	for _, seed := range []string{string(wire.Readable(rich)), "null", `{"admin_form":{"sections":[null]}}`, `{"version":-1}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if read, err := decodeDescriptor(data); err == nil {
			written := wire.Readable(read)
			expect.Equal(t, string(wire.Readable(expect.Must(decodeDescriptor(written)))), string(written))
		}
	})
}
