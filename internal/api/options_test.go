package api

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// spelled has a value for every option.
var spelled = map[string]string{
	"tenant": "acme", "priority": "-3", "tags": "a=b=c", "batch": "b", "dedupe_key": "k", "on_duplicate": "follow", "delay": "1m", "at": "2030-01-01",
	"expire": "1h", "concurrency_key": "c", "require": `{"gpu": "a100"}`, "prefer": "zone=x", "nodes": "2", "gpus": "0", "cpus": "1.5", "memory": "1GiB",
	"resources": "licence=1", "execution_timeout": "none", "retry_limit": "unlimited",
}

func TestEveryOptionCanBeSpelledAndReachesTheJob(t *testing.T) {
	var o Options
	for _, key := range OptionKeys() {
		expect.NoError(t, SetOption(&o, key, spelled[key], time.UTC))
	}
	expect.Equal(t, len(spelled), reflect.TypeFor[Options]().NumField())
	message := expect.Must(OptionsToProto(&o))
	set := 0
	for range message.ProtoReflect().Range {
		set++
	}
	expect.Equal(t, set, len(spelled))
	expect.Equal(t, set, message.ProtoReflect().Descriptor().Fields().Len())
	expect.Equal(t, proto.Equal(Override(&pb.NewJob{}, message), expect.Must(JobOf(&o))), true)
}

func TestAChangeMergesMappingsAndNullTakesAway(t *testing.T) {
	old := &pb.JobSpec{Priority: 1, Options: &pb.JobOptions{Tags: map[string]string{"a": "1", "b": "2"}, Gpus: new(uint32(1)), NotBefore: 9}}
	change := expect.Must(ParseJobChange([]*pb.Change{
		{Key: "tags.a", Value: "null"}, {Key: "tag.c", Value: "3"}, {Key: "gpus", Value: "null"}, {Key: "delay", Value: `"0"`}, {Key: "resources", Value: `"disk=2"`},
	}))
	expect.Equal(t, string(wire.Readable(expect.Must(change.Apply(old, 0)))), `{"options":{"resources":{"disk":2},"tags":{"b":"2","c":"3"}},"priority":1}`)
	expect.Equal(t, len(old.Options.Tags), 2)
}

func FuzzJobChange(f *testing.F) {
	for key, text := range spelled {
		f.Add(key, wire.Quote(text))
	}
	f.Add("tags.a", "null")
	f.Fuzz(func(t *testing.T, key, value string) {
		if change, err := ParseJobChange([]*pb.Change{{Key: key, Value: value}}); err == nil {
			spec, _ := change.Apply(&pb.JobSpec{Id: "j"}, 1)
			_, err = proto.Marshal(spec)
			expect.NoError(t, err)
		}
	})
}

func TestOnlyWhatRelease1WouldPassOverIsGuarded(t *testing.T) {
	for key, text := range spelled {
		var o Options
		expect.NoError(t, SetOption(&o, key, text, time.UTC))
		request, decoded := &pb.SubmitRequest{Jobs: []*pb.NewJob{expect.Must(JobOf(&o))}}, &pb.SubmitRequest{}
		data := expect.Must(Encode(request))
		_, guarded := expect.Must(wire.DecodeFrame(data)).(*pb.Guarded)
		expect.Equal(t, guarded, slices.Contains(strings.Fields("tags batch on_duplicate expire prefer execution_timeout retry_limit"), key))
		expect.NoError(t, wire.Decode(data, decoded))
		expect.Equal(t, proto.Equal(decoded, request), true)
	}
}
