package web

import (
	"net/http"
	"strings"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
)

// authenticate returns the grant of a request's token. The pages send theirs the same way
// as scripts: a cookie would also go to any service that listens on another port of this host.
func (s *Server) authenticate(r *http.Request) (access.Grant, error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		token = ""
	}
	pass, good := s.config.Tokens.Authenticate(strings.TrimSpace(token))
	switch {
	case good:
		return pass.Grant, nil
	case token == "":
		return pass.Grant, refusal{http.StatusUnauthorized, "unauthorized", "this needs a token, in the header Authorization: Bearer TOKEN"}
	}
	return pass.Grant, refusal{http.StatusUnauthorized, "unauthorized", "the token is not known here: it may be mistyped, or revoked"}
}

// only guards what the admin does by itself. The owner of a queue judges all else.
func (s *Server) only(audience api.Audience, what string, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		grant, err := s.authenticate(r)
		if err == nil && !grant.Among(audience) {
			err = grant.Refusal(what)
		}
		if err != nil {
			fail(w, err)
			return
		}
		next(w, r)
	}
}
