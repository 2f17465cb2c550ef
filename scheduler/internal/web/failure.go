package web

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An errorReply is the body of every reply that is not a success.
type errorReply struct {
	Error failure `json:"error" required:"true"`
}

type failure struct {
	Code    string            `json:"code" required:"true" doc:"invalid, not_found, conflict, full, unavailable, unauthorized, forbidden, method_not_allowed, timeout or too_large"`
	Message string            `json:"message" required:"true"`
	Fields  map[string]string `json:"fields,omitempty" doc:"What is wrong with each field or setting, by name"`
}

// A refusal is an error that only HTTP has.
type refusal struct {
	status        int
	code, message string
}

func (r refusal) Error() string { return r.message }

var refusals = map[pb.ErrorCode]refusal{
	pb.ErrorCode_ERROR_CODE_INVALID:     {status: http.StatusBadRequest, code: "invalid"},
	pb.ErrorCode_ERROR_CODE_NOT_FOUND:   {status: http.StatusNotFound, code: "not_found"},
	pb.ErrorCode_ERROR_CODE_CONFLICT:    {status: http.StatusConflict, code: "conflict"},
	pb.ErrorCode_ERROR_CODE_FULL:        {status: http.StatusTooManyRequests, code: "full"},
	pb.ErrorCode_ERROR_CODE_UNAVAILABLE: {status: http.StatusServiceUnavailable, code: "unavailable"},
	pb.ErrorCode_ERROR_CODE_FORBIDDEN:   {status: http.StatusForbidden, code: "forbidden"},
}

func describeError(err error) (status int, described failure) {
	if own, found := errors.AsType[refusal](err); found {
		return own.status, failure{Code: own.code, Message: own.message}
	}
	known := api.AsError(err)
	kind := cmp.Or(refusals[known.Code], refusals[pb.ErrorCode_ERROR_CODE_UNAVAILABLE])
	return kind.status, failure{kind.code, known.Message, known.Fields}
}

func fail(w http.ResponseWriter, err error) {
	status, described := describeError(err)
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	described.Message = access.Hide(described.Message)
	writeJSON(w, status, errorReply{described})
}

// badField blames one field of a request.
func badField(name string, err error) error {
	refused := api.Errorf(api.ErrInvalid, "%s: %v", name, err)
	refused.Fields = map[string]string{name: err.Error()}
	return refused
}

// explainMisses gives the mux's own 404 and 405 the shape of every other error.
func explainMisses(mux *http.ServeMux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, pattern := mux.Handler(r); pattern != "" {
			mux.ServeHTTP(w, r)
			return
		}
		var allowed []string
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
			other := *r
			other.Method = method
			if _, pattern := mux.Handler(&other); pattern != "" {
				allowed = append(allowed, method)
			}
		}
		if len(allowed) == 0 {
			fail(w, api.Errorf(api.ErrNotFound, "there is nothing at %.200q: %s/openapi.json lists the routes", r.URL.Path, apiRoot))
			return
		}
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		fail(w, refusal{http.StatusMethodNotAllowed, "method_not_allowed", fmt.Sprintf("this takes %s, and not %.20s", strings.Join(allowed, " or "), r.Method)})
	})
}
