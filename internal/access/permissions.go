package access

import (
	"maps"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/subjects"
)

// Permissions are the subjects that a NATS server must hold a grant to.
type Permissions struct {
	Publish   []string `json:"publish"`
	Subscribe []string `json:"subscribe"`
	// Respond lets it answer a request that it has got, once.
	Respond bool `json:"allow_responses,omitempty"`
}

// Permissions pin the grant's name in all that it sends, so that none can act as another.
func (g Grant) Permissions() Permissions {
	all := subjects.Queue(subjects.Any)
	p := Permissions{Subscribe: []string{subjects.Inbox(g.Name) + ".>", all.Announcements()}}
	queues := g.Queues
	if len(queues) == 0 {
		queues = []string{subjects.Any}
	}
	for _, queue := range queues {
		p.addCalls(g, subjects.Queue(queue))
		if g.Role == Worker || g.Role == Operator {
			p.addWork(subjects.WorkerOf(g.Name, subjects.Any), subjects.Queue(queue))
		}
	}
	for _, method := range []string{api.Status.Name, api.StopAdmin.Name, api.StartAdmin.Name} {
		if g.MayCall(method) == nil {
			p.Publish = append(p.Publish, api.AdminSubject(method, g.Name))
		}
	}
	if g.Role == Operator {
		// Backup, restore and the nats CLI need storage.
		p.Subscribe = []string{">"}
		p.Publish = append(p.Publish, "$JS.>", buckets.SubjectPrefix+">", "$SRV.>", api.StoredSubject(all, ">"), all.All(subjects.Complete), all.All(subjects.Log))
	}
	return p
}

func (p *Permissions) addCalls(g Grant, q subjects.Queue) {
	if g.Among(api.Submitters) {
		p.Publish = append(p.Publish, q.Request(subjects.Submit, subjects.Any, g.Name))
	}
	if g.Role == Operator {
		p.Publish = append(p.Publish, q.Request(subjects.API, subjects.Any, g.Name), q.Plain(subjects.Submit, subjects.Any))
	}
	for _, method := range slices.Sorted(maps.Keys(api.Audiences)) {
		switch {
		case method == api.Status.Name:
		case g.Role == Operator && api.Audiences[method]&api.Viewers != 0:
			// With no name, it may only read.
			p.Publish = append(p.Publish, q.Plain(subjects.API, method))
		case g.Role != Operator && g.MayCall(method) == nil:
			p.Publish = append(p.Publish, q.Request(subjects.API, method, g.Name))
		}
	}
}

func (p *Permissions) addWork(own subjects.Worker, q subjects.Queue) {
	p.Respond = true
	p.Publish = append(p.Publish, q.Presence(subjects.Hello, own), q.Presence(subjects.Heartbeat, own), q.Work(subjects.Log, subjects.Any, own)+".*")
	for _, verb := range []subjects.Verb{subjects.Proposals, subjects.Progress, subjects.Parent, subjects.Complete} {
		p.Publish = append(p.Publish, q.Work(verb, subjects.Any, own))
	}
	for _, verb := range []subjects.Verb{subjects.Describe, subjects.Detect, subjects.Execute, subjects.Cancel, subjects.Prewarm} {
		p.Subscribe = append(p.Subscribe, q.Work(verb, subjects.Any, own))
	}
}

// SafeReply reports whether a reply can be sent there. NATS lets a caller name any
// subject for it, and the one who answers may have rights that the caller lacks.
func SafeReply(subject string) bool {
	// The server itself makes the second kind, between accounts.
	return strings.HasPrefix(subject, "_INBOX.") || strings.HasPrefix(subject, "_R_.")
}
