package core

import (
	"fmt"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func withPassword(version uint32, sensitive bool) *pb.Descriptor {
	d := descriptorWith(version, &pb.Field{Name: "pw", Type: pb.FieldType_FIELD_TYPE_STRING, Sensitive: sensitive})
	d.Description = fmt.Sprint(version, sensitive)
	return d
}

func TestASavedValueIsSensitiveIfAnyWorkerSaysSoAndUntilItIsReplaced(t *testing.T) {
	h := newHarness(t)
	shown := func() string { return string(wire.Readable(expect.Must(h.core.ShowType("a")))) }
	h.descriptors["a"] = withPassword(2, false)
	h.join("plain", 1, "a")
	h.setType("a", "config.pw=first")
	h.descriptors["a"] = withPassword(1, true)
	h.join("careful", 1, "a")
	h.leave("careful")
	h.reload()
	h.events = nil
	h.setType("a", "config.pw=first")
	expect.Equal(t, strings.Contains(shown()+fmt.Sprint(h.events), "first"), false)
	h.submit("a", &pb.NewJob{Id: "j"})
	expect.Equal(t, fmt.Sprint(h.holding("j").request.Sensitive), "[pw]")
	h.setType("a", "config.pw=newer")
	expect.Contains(t, shown(), "newer")
	expect.Equal(t, strings.Contains(fmt.Sprint(h.events), "newer"), false)
}

func TestTheOwnerMasksForAWorkerThatDoesNot(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = withPassword(1, true)
	h.join("w1", 3, "a+")
	h.setType("a", "config.pw=hunter2", "retry_limit=0")
	h.events = nil
	h.send(h.detecting("a"), &pb.Proposals{Done: true, Error: "hunter2", Log: []string{"hunter2"}}, "hunter2")
	found := h.held()[0]
	h.report(found, &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: `["hunter2"]`})
	h.submit("a", &pb.NewJob{Id: "j"})
	h.setType("a", "config.pw=changed while it runs")
	h.report(h.holding("j"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: "+ test hunter2 = x", Progress: &pb.Progress{Stage: "hunter2", Message: "hunter2"}})
	all := fmt.Sprint(h.events, h.job("j"), h.job(found.Job), h.runs("a"))
	expect.Contains(t, all, "+ test *** = x", "its job gets ***")
	expect.Equal(t, strings.Contains(all, "hunter2"), false)
}
