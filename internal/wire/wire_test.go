package wire

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestMessagesAndErrorsSurviveBothEncodings(t *testing.T) {
	sent := &pb.Proposals{Token: 1 << 60, Error: "its own", Proposals: []*pb.Proposal{{Payload: `{"n": 12345678901234567890.10}`}}}
	refusal := &pb.Error{Code: pb.ErrorCode_ERROR_CODE_FULL, Message: "no room"}
	for _, encoding := range []Encoding{Binary, JSON} {
		data, got := expect.Must(encoding.Encode(sent)), &pb.Proposals{}
		expect.Equal(t, EncodingOf(data), encoding)
		expect.NoError(t, Decode(data, got))
		expect.Equal(t, proto.Equal(got, sent), true)
		expect.Error(t, Decode(expect.Must(encoding.Encode(refusal)), got), refusal, "no room")
	}
}

func TestGarbledMessagesAreErrors(t *testing.T) {
	whole := expect.Must(Binary.Encode(&pb.Hello{Instance: "abc"}))
	for _, data := range [][]byte{whole[:len(whole)-1], append(whole, 0), {0x82}, []byte("{"), expect.Must(Binary.Encode(&pb.Empty{}))} {
		expect.Error(t, Decode(data, &pb.Hello{}), nil, "not a Hello")
	}
}

func TestReadableKeepsPayloadsAndSpellsOutTheRest(t *testing.T) {
	job := &pb.Job{
		Spec:   &pb.JobSpec{Ordinal: 7, Payload: `{"n": 12345678901234567890, "s": "<é>"}`, SubmittedAt: 1e18},
		Status: &pb.JobStatus{State: pb.JobState_JOB_STATE_FAILED},
	}
	expect.Equal(t, string(Readable(job)),
		`{"spec":{"ordinal":7,"payload":{"n":12345678901234567890,"s":"<é>"},"submitted_at":"2001-09-09T01:46:40Z"},"status":{"state":"failed"}}`)
}
