package api

import (
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// FirstProblems cuts a list to so many, and to what fits in a reply.
func FirstProblems(all []*pb.Problem, most int) []*pb.Problem {
	size := 0
	for i, p := range all {
		if size += proto.Size(p); i == most || size > limits.Batch {
			return all[:i]
		}
	}
	return all
}
