package wire

import (
	"encoding/json"
	"testing"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func FuzzAnyFrameIsReadableJSON(f *testing.F) {
	f.Add(expect.Must(Binary.Encode(&pb.Commit{Specs: []*pb.JobSpec{{Id: "j", Payload: "{}", SubmittedAt: 1}}, Events: []*pb.Event{{Hash: []byte{1}}}})))
	f.Add([]byte(`{"error": {"code": 1}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		_ = Decode(data, &pb.Reports{})
		if message, err := DecodeFrame(data); err == nil {
			expect.Equal(t, json.Valid(Readable(message)), true)
		}
	})
}
