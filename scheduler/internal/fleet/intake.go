package fleet

import (
	"context"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/scheduler/internal/ration"
	"github.com/muster/muster/subjects"
)

const (
	// unreadBytes is what the submits' and the API's subscriptions would hold between them.
	unreadBytes = 2 * nats.DefaultSubPendingBytesLimit
	// messageBytes is about what a message takes in memory beyond its size.
	messageBytes = 256
)

// intake returns the handler of a verb's subscription.
func (a *Admin) intake(ctx context.Context, verb subjects.Verb) nats.MsgHandler {
	route := func(msg *nats.Msg) { a.route(ctx, msg) }
	if a.config.Owner.Tokens != nil && (verb == subjects.Submit || verb == subjects.API) {
		return byCaller(a.unread, route)
	}
	return route
}

// byCaller gives each caller a buffer of its own. A subscription has one for all, and NATS drops anyone's messages once that is full.
func byCaller(unread *ration.Gate, handle nats.MsgHandler) nats.MsgHandler {
	lines := &ration.Lines{}
	return func(msg *nats.Msg) {
		// A refusal would cost more than the flood does. A caller that gets no reply asks again.
		if caller, size := callerOf(msg.Subject), int64(msg.Size()+messageBytes); unread.Enter(caller, size) {
			lines.Add(caller, func() {
				handle(msg)
				unread.Leave(caller, size)
			})
		}
	}
}

// callerOf reads muster.<queue>.<verb>.<name>[.<caller>], and leaves the checks to subjects.Parse.
func callerOf(subject string) string {
	if strings.Count(subject, ".") < 4 {
		return subjects.Anonymous
	}
	return subject[strings.LastIndexByte(subject, '.')+1:]
}
