package core

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// inputs has one for each message that the core takes from outside. Each reads JSON, as a caller may send it.
var inputs = []func(c *Core, data []byte){
	input(func(c *Core, m *pb.Hello) { _, _ = c.Hello(fuzzed, m, wire.JSON) }),
	input(func(c *Core, m *pb.Heartbeat) { c.Heartbeat(fuzzed, m) }),
	input(func(c *Core, m *pb.Reports) { c.Progress(fuzzed, m) }),
	input(func(c *Core, m *pb.Completions) { c.Complete(c.lastCompletion+1, fuzzed, m) }),
	input(func(c *Core, m *pb.Proposals) { c.Propose(fuzzed, m) }),
	input(func(c *Core, m *pb.ParentRequest) { _, _ = c.ParentResult(fuzzed, m) }),
	input(func(c *Core, m *pb.NewJob) {
		if api.CheckJob(m) == nil {
			_, _ = c.Submit("tester", []*pb.NewJob{m})
		}
	}),
	input(func(c *Core, m *pb.NewPipeline) { _, _ = submitPipeline(c, m) }),
	input(func(c *Core, m *pb.Schedule) { _, _ = c.AddSchedule("tester", m) }),
	input(func(c *Core, m *pb.ChangeJobsRequest) { c.Cancel("tester", m) }),
	input(func(c *Core, m *pb.ChangeJobsRequest) { c.Retry(NewRetry("tester", m)) }),
	input(func(c *Core, m *pb.SetRequest) { _, _ = c.SetType("tester", m) }),
	input(func(c *Core, m *pb.SetRequest) { _, _ = c.SetQueue("tester", m) }),
	input(func(c *Core, m *pb.SetRequest) { _, _ = c.SetTenant("tester", m) }),
	input(func(c *Core, m *pb.DetectRequest) { _, _ = c.Detect("tester", m) }),
	input(func(c *Core, m *pb.ModeRequest) { _, _ = c.SetMode("tester", m) }),
	input(func(c *Core, m *pb.ListJobsRequest) { c.ListJobs(m, true) }),
	input(func(c *Core, m *pb.Descriptor) {
		if request, err := c.Refresh("tester", "a"); err == nil {
			c.Described(request, map[string]*pb.Descriptor{"a": m})
		}
	}),
	input(func(c *Core, m *pb.RemoveRequest) { _, _ = c.RemoveType("tester", m) }),
	input(func(c *Core, m *pb.RemoveRequest) { _, _ = c.RemoveTenant("tester", m) }),
}

const fuzzed subjects.Worker = "anonymous.w1"

func input[M proto.Message](apply func(*Core, M)) func(*Core, []byte) {
	return func(c *Core, data []byte) {
		if m := api.New[M](); wire.Decode(data, m) == nil {
			apply(c, m)
		}
	}
}

// FuzzMessages sends a queue that is at work some lines, each a letter for the kind of message and then the message.
func FuzzMessages(f *testing.F) {
	f.Add(`a{"instance":"i","slots":2,"gpus":["0"],"gangs":true,"capabilities":[{"type":"a","execute":true,"detect":true}],"held":[{"token":#1,"type":"a","phase":2}]}` + "\n" +
		`b{"instance":"i","held":[{"token":#2,"progress":{"percent":5}}],"draining":true}`)
	f.Add(`c{"reports":[{"token":#2,"address":"h:1","endpoint":"http://h"}],"completions":[{"token":#1,"outcome":4,"snooze":"3s"}]}` + "\n" +
		`d{"completions":[{"token":#2,"outcome":2,"error":"no"}],"goodbye":"id1"}` + "\n" + `f{"token":#1,"step":"s"}`)
	f.Add(`o{"type":"a","execute":true,"run":"r"}` + "\n" + `e{"token":#0,"batch":1,"proposals":[{"payload":"1","tenant":"t"}],"done":true}` + "\n" + `j{"ids":["r","j1"]}` + "\n" + `k{"ids":["j1"]}`)
	f.Add(`g{"type":"a","id":"x","nodes":2,"gpus":1,"delay":"1s","require":{"a":"b"},"dedupe_key":"k"}` + "\n" +
		`h{"id":"p","steps":[{"name":"s","type":"a"},{"name":"t","type":"s","needs":["s"]}]}` + "\n" + `i{"name":"n","type":"a","cron":"@every 1s","time_zone":"UTC"}` + "\n" + `q{"states":[1],"limit":1}`)
	f.Add(`l{"name":"a","changes":[{"key":"rate_limit","value":"1/1s"},{"key":"exclusive_group","value":"g"}]}` + "\n" + `m{"changes":[{"key":"aging_rate","value":"2"}]}` + "\n" +
		`n{"name":"t","changes":[{"key":"weight","value":"2"}]}` + "\n" + `p{"worker":"w1","mode":2}` + "\n" +
		`r{"service":true,"policy":{"gpus":"1"},"admin_form":{"sections":[{"fields":[{"name":"f","type":2,"default_value":"1","min":"0"}]}]}}`)
	f.Fuzz(func(t *testing.T, script string) {
		h := withMachines(t, 2, 2, 1)
		h.joinWith("w1", &pb.Hello{Slots: 2, DetectSlots: 1, Gangs: true, Capabilities: []*pb.Capability{{Type: "a", Execute: true, Detect: true}}})
		h.submit("a", sized("j1", 2, 0), sized("j2", 0, 0), sized("j3", 0, 1))
		var tokens []string
		for i, held := range h.workers["w1"].held() {
			tokens = append(tokens, fmt.Sprint("#", (i+1)%3), fmt.Sprint(held.Token))
		}
		h.workers["w1"].silent = true
		for line := range strings.Lines(strings.NewReplacer(tokens...).Replace(script[:min(len(script), 4096)])) {
			h.step(func(c *Core) { inputs[int(line[0]-'a')%len(inputs)](c, []byte(line[1:])) })
			h.advance(300 * time.Millisecond)
		}
		h.core.ListJobs(&pb.ListJobsRequest{}, false)
		before := wire.Readable(h.core.ShowQueue())
		h.load()
		expect.Equal(t, string(wire.Readable(h.core.ShowQueue())), string(before))
	})
}
