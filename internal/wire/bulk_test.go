package wire

import (
	"math/rand/v2"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

// fill sets three in four of a message's fields, whatever they are, so a new one is covered too.
func fill(m protoreflect.Message, random *rand.Rand) protoreflect.Value {
	for i, fields := 0, m.Descriptor().Fields(); i < fields.Len(); i++ {
		switch field := fields.Get(i); {
		case random.IntN(4) == 0 || field.IsMap():
		case field.IsList():
			for list, n := m.Mutable(field).List(), random.IntN(3); n > 0; n-- {
				list.Append(randomLike(list.NewElement(), random))
			}
		default:
			m.Set(field, randomLike(m.NewField(field), random))
		}
	}
	return protoreflect.ValueOf(m)
}

func randomLike(zero protoreflect.Value, random *rand.Rand) protoreflect.Value {
	number, text := random.Uint64()>>random.IntN(64), strings.Repeat("é", random.IntN(200)>>random.IntN(8))
	switch zero := zero.Interface().(type) {
	case protoreflect.Message:
		return fill(zero, random)
	case protoreflect.EnumNumber:
		return protoreflect.ValueOf(protoreflect.EnumNumber(number))
	case bool:
		return protoreflect.ValueOf(true)
	case string:
		return protoreflect.ValueOf(text)
	case []byte:
		return protoreflect.ValueOf([]byte(text))
	case int32:
		return protoreflect.ValueOf(int32(number))
	case int64:
		return protoreflect.ValueOf(-int64(number))
	case uint32:
		return protoreflect.ValueOf(uint32(number))
	case uint64:
		return protoreflect.ValueOf(number)
	}
	return protoreflect.ValueOf(float64(number))
}

func TestWhatIsWrittenByHandIsWhatTheLibraryWrites(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		commit, batch := &pb.Commit{}, &pb.EventBatch{}
		fill(commit.ProtoReflect(), random)
		fill(batch.ProtoReflect(), random)
		job := &pb.Job{}
		fill(job.ProtoReflect(), random)
		expect.Equal(t, string(expect.Must(AppendRecord(nil, job))), string(expect.Must(proto.Marshal(&pb.Job{Spec: job.Spec, Status: job.Status}))))
		for m, frame := range map[proto.Message]*pb.Frame{commit: {Body: &pb.Frame_Commit{Commit: commit}}, batch: {Body: &pb.Frame_EventBatch{EventBatch: batch}}} {
			expect.Equal(t, string(expect.Must(Binary.Encode(m))), string(expect.Must(proto.Marshal(frame))))
		}
	}
	_, err := Binary.Encode(&pb.Commit{Events: []*pb.Event{{Detail: "\xff"}}})
	expect.Error(t, err, errNotUTF8)
}
