package fleet

import (
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/scheduler/internal/ration"
)

type submitters struct{}

func (submitters) Trusts(string) bool { return false }

func (submitters) Describe(caller string) string { return caller }

func TestAFloodThatIsNotReadCostsOnlyItsOwnMessages(t *testing.T) {
	unread, release, others := ration.NewGate(ration.Bytes(1<<20), submitters{}), make(chan struct{}), make(chan string)
	defer close(release)
	receive := byCaller(unread, func(msg *nats.Msg) {
		if msg.Subject == "muster.q.submit.t.a" {
			<-release
		} else {
			others <- msg.Subject
		}
	})
	for range 100_000 {
		receive(&nats.Msg{Subject: "muster.q.submit.t.a"})
	}
	expect.Contains(t, unread.Warning("they"), "(99%)", "for a")
	for _, subject := range []string{"muster.q.submit.t.b", "muster.q.submit.a"} {
		receive(&nats.Msg{Subject: subject, Data: make([]byte, 100_000)})
		expect.Equal(t, expect.Receive(t, others), subject)
	}
}
