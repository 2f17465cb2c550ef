package client

import (
	"math"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestZeroLeavesAnAmountToTheTypeAndLessAsksForNone(t *testing.T) {
	for _, test := range []struct {
		job  NewJob
		want *pb.NewJob
	}{
		{NewJob{}, &pb.NewJob{}},
		{NewJob{CPUs: -1, Memory: -1, Resources: map[string]int{"a": 0}}, &pb.NewJob{Cpus: new(0.0), Memory: new(uint64(0)), Resources: map[string]uint32{"a": 0}}},
		{NewJob{CPUs: 2.5, Memory: 1 << 34}, &pb.NewJob{Cpus: new(2.5), Memory: new(uint64(1 << 34))}},
	} {
		test.job.Type, test.job.ID, test.want.Type, test.want.Id = "t", "j", "t", "j"
		expect.Equal(t, proto.Equal(expect.Must(test.job.prepare(nil)).job, test.want), true)
	}
	for cause, job := range map[string]NewJob{
		"not a number of CPUs": {CPUs: math.NaN()}, "over the limit": {Memory: math.MaxInt64}, "whole number from 0": {Resources: map[string]int{"a": -1}},
	} {
		job.Type = "t"
		expect.Error(t, job.Check(), ErrInvalid, cause)
	}
}

func TestAReceiptWarnsIfTheAdminIgnoredARequest(t *testing.T) {
	old := &pb.SubmitReply{Warnings: map[string]string{"unknown": "no worker"}}
	for _, job := range []*pb.NewJob{{Cpus: new(1.0)}, {Memory: new(uint64(1))}, {Resources: map[string]uint32{"a": 1}}} {
		expect.Equal(t, warningFor(job, old), requestIgnored)
		expect.Equal(t, warningFor(job, &pb.SubmitReply{KnowsResources: true}), "")
	}
	expect.Equal(t, warningFor(&pb.NewJob{Type: "unknown", Cpus: new(1.0)}, old), requestIgnored+"; no worker")
	expect.Equal(t, warningFor(&pb.NewJob{Cpus: new(0.0), Resources: map[string]uint32{"a": 0}}, old), "")
}
