// Package access says who may do what: tokens, their roles, and the NATS permissions that follow.
package access

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/subjects"
)

// A Role is what a token is for.
type Role string

// The roles.
const (
	Operator  Role = "operator"
	Submitter Role = "submitter"
	Worker    Role = "worker"
	Viewer    Role = "viewer"
	Metrics   Role = "metrics"
)

// audiences has each role's part in the methods' table. An operator needs none.
var audiences = map[Role]api.Audience{Operator: 0, Worker: 0, Submitter: api.Submitters, Viewer: api.Viewers, Metrics: api.Monitors}

// A Grant is what a token allows.
type Grant struct {
	Name string `json:"name" required:"true"`
	Role Role   `json:"role" required:"true" doc:"operator, submitter, worker, viewer or metrics"`
	// Tenant and Queues, if set, are the only ones that it may use.
	Tenant string   `json:"tenant,omitempty"`
	Queues []string `json:"queues,omitempty"`
}

// anyone is the caller where there is no auth, and where a subject names none. NATS lets only operators use those.
var anyone = Grant{Name: subjects.Anonymous, Role: Operator}

func (g Grant) check() error {
	err := cmp.Or(subjects.CheckName("token", g.Name), limits.CheckText("tenant", g.Tenant, limits.Tenant))
	for _, queue := range g.Queues {
		err = cmp.Or(err, subjects.CheckName("queue", queue))
	}
	switch _, known := audiences[g.Role]; {
	case g.Name == subjects.Anonymous:
		return errors.New("the name anonymous is for callers with no token")
	case !known:
		return fmt.Errorf("%.80q is not a role: the roles are operator, submitter, worker, viewer and metrics", g.Role)
	case g.Tenant != "" && g.Role != Submitter:
		return errors.New("only a submitter can be bound to a tenant")
	case len(g.Queues) > 0 && g.Role != Submitter && g.Role != Worker:
		return errors.New("only a submitter or a worker can be bound to queues")
	}
	return err
}

// Among reports whether the grant reaches what is for an audience.
func (g Grant) Among(audience api.Audience) bool {
	return g.Role == Operator || audiences[g.Role]&audience != 0
}

// OwnJobsOnly reports whether other callers' jobs are hidden from it.
func (g Grant) OwnJobsOnly() bool { return g.Role == Submitter }

// Refusal says that the grant does not allow something.
func (g Grant) Refusal(what string) error {
	return api.Errorf(api.ErrForbidden, "the token %s has the role %s, which may not %s", g.Name, g.Role, what)
}

// MayCall returns an error unless the grant allows a method.
func (g Grant) MayCall(method string) error {
	if !g.Among(api.Audiences[method]) {
		return g.Refusal("use " + strings.ReplaceAll(method, "_", " "))
	}
	return nil
}

// maySend returns an error unless the grant allows a message to an owner.
func (g Grant) maySend(route subjects.Route) error {
	switch {
	case len(g.Queues) > 0 && !slices.Contains(g.Queues, route.Queue):
		return api.Errorf(api.ErrForbidden, "the token %s is only for the queues %s, and not for %s", g.Name, strings.Join(g.Queues, ", "), route.Queue)
	case route.Verb == subjects.API:
		return g.MayCall(route.Name)
	case route.Verb == subjects.Submit && !g.Among(api.Submitters):
		return g.Refusal("submit")
	case route.Verb != subjects.Submit && g.Role != Worker && g.Role != Operator:
		return g.Refusal("be a worker")
	}
	return nil
}

// TenantFor returns the tenant of work that the grant submits for the one that was asked.
func (g Grant) TenantFor(asked string) (string, error) {
	if g.Tenant != "" && asked != "" && asked != g.Tenant {
		return "", api.Errorf(api.ErrForbidden, "the token %s submits only for the tenant %q, and not for %q", g.Name, g.Tenant, asked)
	}
	return cmp.Or(g.Tenant, asked), nil
}
