package embedded

import (
	"errors"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/subjects"
)

// A relay stands between callers and the streams that workers write. JetStream sends
// its acknowledgement to whatever subject a caller names, such as a journal's, and
// permissions do not cover that. So those messages come here first.
//
// It is the prefix of this node's subjects for them.
type relay string

// relayed starts the subjects on which the relay passes messages on.
const relayed = "muster_relayed"

var storedVerbs = []subjects.Verb{subjects.Complete, subjects.Log}

func newRelay() relay { return relay("muster_relay." + nuid.Next()) }

// under puts a prefix in place of a subject's first token.
func under(prefix, subject string) string { return prefix + strings.TrimPrefix(subject, "muster") }

func (r relay) addMappings(account *server.Account) (err error) {
	for _, verb := range storedVerbs {
		from, to := subjects.Queue(subjects.Any).All(verb), subjects.Queue("{{wildcard(1)}}").All(verb)
		err = errors.Join(err, account.AddMapping(from, under(string(r), to)), account.AddMapping(under(relayed, from), to))
	}
	return err
}

// divert rewrites permissions, which NATS checks after a mapping.
func (r relay) divert(allowed []string) []string {
	for i, subject := range allowed {
		if tokens := strings.Split(subject, "."); tokens[0] == "muster" && slices.Contains(storedVerbs, subjects.Verb(tokens[2])) {
			allowed[i] = under(string(r), subject)
		}
	}
	return allowed
}

func (r relay) serve(conn *nats.Conn) error {
	_, err := conn.Subscribe(string(r)+".>", func(msg *nats.Msg) {
		if msg.Reply != "" && !access.SafeReply(msg.Reply) {
			return
		}
		passed := &nats.Msg{Subject: relayed + strings.TrimPrefix(msg.Subject, string(r)), Reply: msg.Reply, Data: msg.Data}
		if id := msg.Header.Get(jetstream.MsgIDHeader); id != "" {
			passed.Header = nats.Header{jetstream.MsgIDHeader: {id}}
		}
		_ = conn.PublishMsg(passed) // A worker that gets no acknowledgement sends it again.
	})
	return errors.Join(err, conn.Flush())
}
