package web_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

const queue = "/api/v1/queues/default"

// A site is a Muster with a worker. Every call to its API is held against the OpenAPI document.
type site struct {
	*mustertest.Muster
	t        *testing.T
	document *openapi3.T
	router   routers.Router
	// worked has the operations that have succeeded.
	worked map[string]bool
}

func newSite(t *testing.T) *site {
	t.Parallel()
	s := &site{t: t, worked: map[string]bool{}, Muster: mustertest.StartWith(t, scheduler.Config{
		Name: "one", InMemory: true, HTTPListen: "127.0.0.1:0", HTTPHosts: []string{"muster.example"},
	})}
	w := s.NewWorker(worker.Config{ID: "w1", Slots: 4})
	w.Describe("echo", worker.Descriptor{AdminForm: []worker.Section{{Fields: []worker.Field{
		{Name: "depth", Type: worker.Integer, Default: 2, Max: "9"},
		{Name: "password", Type: worker.String, Sensitive: true},
	}}}})
	worker.Handle(w, "echo", func(_ context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		_, err := job.Log().Write(job.Payload)
		return job.Payload, err
	})
	worker.Handle(w, "fail", func(context.Context, *worker.Job[struct{}]) (struct{}, error) {
		return struct{}{}, errors.New("it broke")
	})
	worker.Handle(w, "hang", func(ctx context.Context, job *worker.Job[struct{}]) (struct{}, error) {
		job.Progress(40, "hanging")
		<-ctx.Done()
		return struct{}{}, ctx.Err()
	})
	w.Describe("find", worker.Descriptor{Policy: map[string]string{"detection_schedule": "0 0 29 2 *"}})
	worker.Detect(w, "find", func(_ context.Context, _ *worker.Detection, propose func(worker.Proposal[int]) error) error {
		return propose(worker.Proposal[int]{Payload: 1, DedupeKey: "one"})
	})
	s.Run(w)
	expect.Eventually(t, "the types are described", func() bool {
		info, err := s.Client.Type(t.Context(), "find")
		return err == nil && info.TypeDescriptor != nil
	})

	s.document = expect.Must(openapi3.NewLoader().LoadFromData([]byte(s.send(s.request("GET /api/v1/openapi.json", "")).body)))
	expect.NoError(t, s.document.Validate(t.Context()))
	refuseUnknownFields(s.document)
	s.router = expect.Must(legacy.NewRouter(s.document))
	return s
}

// refuseUnknownFields is stricter than what is published, where a later release may add a field.
func refuseUnknownFields(document *openapi3.T) {
	for _, schema := range document.Components.Schemas {
		schema.Value.AdditionalProperties.Has = new(false)
	}
}

type reply struct {
	status int
	header http.Header
	body   string
}

func (s *site) request(line, body string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	request := expect.Must(http.NewRequestWithContext(s.t.Context(), method, s.Admin.HTTPURL()+path, strings.NewReader(body)))
	request.Header.Set("Content-Type", "application/json")
	return request
}

func (s *site) send(request *http.Request) reply {
	s.t.Helper()
	response, err := http.DefaultTransport.RoundTrip(request)
	expect.NoError(s.t, err)
	defer response.Body.Close()
	return reply{response.StatusCode, response.Header, string(expect.Must(io.ReadAll(response.Body)))}
}

// call wants a status, and a body with all these parts.
func (s *site) call(line, body string, status int, parts ...string) reply {
	s.t.Helper()
	got := s.send(s.request(line, body))
	if got.status != status {
		s.t.Fatalf("%s gave %d, want %d: %s", line, got.status, status, got.body)
	}
	expect.Contains(s.t, got.body, parts...)

	request := s.request(line, body)
	route, parameters, err := s.router.FindRoute(request)
	expect.NoError(s.t, err)
	input := &openapi3filter.RequestValidationInput{Request: request, PathParams: parameters, Route: route}
	input.Options = &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc}
	if status < http.StatusBadRequest {
		expect.NoError(s.t, openapi3filter.ValidateRequest(s.t.Context(), input))
		s.worked[route.Operation.OperationID] = route.Operation.Responses.Status(status) != nil
	}
	expect.NoError(s.t, openapi3filter.ValidateResponse(s.t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: got.status, Header: got.header, Body: io.NopCloser(bytes.NewBufferString(got.body)),
	}))
	return got
}

func decode[T any](r reply) (value T) {
	expect.Must(0, json.Unmarshal([]byte(r.body), &value))
	return value
}
