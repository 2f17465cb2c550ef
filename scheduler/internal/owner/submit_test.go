package owner

import (
	"testing"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestHeadersAskForResources(t *testing.T) {
	read := func(header nats.Header) ([]*pb.NewJob, error) {
		request, err := readSubmit("a", &nats.Msg{Data: []byte("{}"), Header: header})
		return request.GetJobs(), err
	}
	jobs := expect.Must(read(nats.Header{"Muster-Cpus": {"0"}, "muster-memory": {"16Gi"}, "Muster-Resource": {"licence=1", "disk=2,port=0"}}))
	want := &pb.NewJob{Type: "a", Payload: "{}", Cpus: new(0.0), Memory: new(uint64(16 << 30)), Resources: map[string]uint32{"licence": 1, "disk": 2, "port": 0}}
	expect.Equal(t, proto.Equal(jobs[0], want), true)

	for cause, header := range map[string]nats.Header{
		"Muster-Memory: 16 has no unit": {"Muster-Memory": {"16"}}, "not a number of CPUs": {"Muster-Cpus": {"-1"}},
		"given twice": {"Muster-Resource": {"a=1", "a=2"}}, "the nearest is Muster-Resource": {"Muster-Resources": {"a=1"}},
	} {
		_, err := read(header)
		expect.Error(t, err, nil, cause)
	}
}
