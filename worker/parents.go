package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// parents reads the results that a job needs a page at a time, since a then child may need 100,000.
type parents struct {
	mu    sync.Mutex
	names []string
	// places is made at the first read. page has the results from the index first on.
	places map[string]int
	page   []*pb.NamedResult
	first  int
}

func (t *task) askParents(ctx context.Context, request *pb.ParentRequest) (*pb.ParentResult, error) {
	s, reply := t.session, &pb.ParentResult{}
	request.Token = t.token
	return reply, s.insist(ctx, func() error {
		return s.ask(ctx, s.link.Queue.Work(subjects.Parent, t.kind.name, s.name), request, reply)
	})
}

// listNeeds returns those of an assignment, and asks for them if they are not in it. It is nil only for a job that is no then child and needs nothing.
func (t *task) listNeeds(ctx context.Context, a *pb.Assignment) ([]string, error) {
	names := a.Needs
	if a.UnlistedNeeds != nil {
		names = []string{}
	}
	for len(names) < int(a.GetUnlistedNeeds()) {
		reply, err := t.askParents(ctx, &pb.ParentRequest{From: new(uint32(len(names))), NamesOnly: true})
		if err != nil || len(reply.Page) == 0 {
			return nil, cmp.Or(err, errors.New("the admin gave only some names of the other children"))
		}
		for _, need := range reply.Page {
			names = append(names, need.Name)
		}
	}
	if len(names) > 0 {
		t.parents = &parents{names: slices.Clone(names)}
	}
	return names, nil
}

// ParentResult asks the owner, which holds the results for as long as the job may need them.
func (t *task) ParentResult(ctx context.Context, step string) (json.RawMessage, error) {
	request, p := &pb.ParentRequest{Step: step}, cmp.Or(t.parents, &parents{})
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.places == nil {
		p.places = make(map[string]int, len(p.names))
		for i, name := range p.names {
			p.places[name] = i
		}
	}
	at, needed := p.places[step]
	if needed && at >= p.first && at < p.first+len(p.page) {
		return json.RawMessage(p.page[at-p.first].Result), nil
	}
	// A page is worth its size only to a handler that reads them in order.
	if needed && at == p.first+len(p.page) {
		request.From = new(uint32(at))
	}
	reply, err := t.askParents(ctx, request)
	if err != nil {
		return nil, err
	}
	// An admin of release 1 gives no page.
	if p.first, p.page = at, reply.Page; len(p.page) == 0 {
		p.page = []*pb.NamedResult{{Name: step, Result: reply.Result}}
	}
	return json.RawMessage(p.page[0].Result), nil
}
