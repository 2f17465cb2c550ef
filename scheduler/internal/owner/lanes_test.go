package owner

import (
	"fmt"
	"strings"
	"testing"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

func TestCallersTakeTurnsAndEachKeepsItsOrder(t *testing.T) {
	l := newLanes()
	for i, caller := range strings.Fields("a a a a b c b") {
		l.push(caller, input{size: i})
	}
	var order []int
	for l.len() > 0 {
		order = append(order, l.pop().size)
	}
	expect.Equal(t, fmt.Sprint(order, len(l.byCaller)), "[0 4 5 1 6 2 3] 0")
}

func TestWatchesThatAreTooLargeEndAndLeaveRoomForOthers(t *testing.T) {
	ws, asked := &watches{callers: (*access.Keyring)(nil)}, &pb.Watch{Id: "w", Whole: true}
	w := expect.Must(ws.open("a", asked, 0))
	large := &core.Found{Job: &pb.Job{Spec: &pb.JobSpec{Payload: strings.Repeat("x", 1<<20)}}}
	for range 600 {
		ws.note(w, ending{id: "j", record: large})
	}
	expect.Equal(t, fmt.Sprint(w.ended[510].late, w.ended[511].late), "false true")
	_, err := ws.open("a", asked, watchedBytes/entryBytes)
	expect.Error(t, err, api.ErrFull)
	expect.Equal(t, fmt.Sprint(w.lapsed(), ws.count.Total(), ws.bytes.Total()), "true 0 0")
}
