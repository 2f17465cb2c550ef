package web

import (
	"context"
	"io"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const (
	apiRoot  = "/api/v1"
	jsonType = "application/json"
)

// A route is served and described from the same types, so the two cannot drift apart.
type route struct {
	method, path, id, summary string
	query, body, reply        reflect.Type
	// mediaType is that of a reply that is written by hand.
	mediaType string
	// creates is set if a success is 201, and its repeat 200.
	creates bool
	// public is set if it needs no token.
	public bool
	serve  func(*call) error
}

// none stands for no query, no body or no reply.
type none struct{}

func routes() []route {
	return slices.Concat(fleetRoutes(), setupRoutes(), jobRoutes(), tallyRoutes(), batchRoutes(), typeRoutes(), scheduleRoutes(), pipelineRoutes(), eventRoutes(), removalRoutes(), []route{
		stream("GET /openapi.json", "showOpenAPI", "This document", jsonType, func(_ context.Context, c *call, _ none) error {
			writeJSON(c.w, http.StatusOK, describeAPI(routes()))
			return nil
		}).forAnyone(),
		endpoint("GET /caller", "showCaller", "Show what the request's token allows", func(_ context.Context, c *call, _ none) (access.Grant, error) { return c.grant, nil }),
	})
}

// A call is one request to the API. Its client is for the queue in the path, and speaks as the caller.
type call struct {
	*client.Client
	grant   access.Grant
	request *http.Request
	w       http.ResponseWriter
	status  int
	// streaming is set once it is too late to answer with an error.
	streaming bool
}

func (c *call) path(name string) string { return c.request.PathValue(name) }

// endpoint makes a route whose input is the query for a GET or a DELETE, and else the body.
func endpoint[Input, Reply any](pattern, id, summary string, handle func(context.Context, *call, Input) (Reply, error)) route {
	r := stream(pattern, id, summary, "", func(ctx context.Context, c *call, input Input) error {
		reply, err := handle(ctx, c, input)
		if err == nil {
			writeJSON(c.w, c.status, reply)
		}
		return err
	})
	r.reply = reflect.TypeFor[Reply]()
	return r
}

// stream makes a route that writes its own reply.
func stream[Input any](pattern, id, summary, mediaType string, handle func(context.Context, *call, Input) error) route {
	r := route{id: id, summary: summary, mediaType: mediaType, query: reflect.TypeFor[none](), body: reflect.TypeFor[Input]()}
	if r.method, r.path, _ = strings.Cut(pattern, " "); r.method == http.MethodGet || r.method == http.MethodDelete {
		r.query, r.body = r.body, r.query
	}
	r.serve = func(c *call) error {
		input, err := readInput[Input](c.request)
		if err != nil {
			return err
		}
		header := c.request.Header
		trace := &pb.Trace{Parent: header.Get(wire.TraceParentHeader), State: strings.Join(header.Values(wire.TraceStateHeader), ",")}
		return handle(wire.JoinTrace(c.request.Context(), trace), c, input)
	}
	return r
}

func (r route) creating() route {
	r.creates = true
	return r
}

func (r route) forAnyone() route {
	r.public = true
	return r
}

func (s *Server) serveRoute(r route) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		c := &call{request: request, w: w, status: http.StatusOK}
		var err error
		if !r.public {
			if c.grant, err = s.authenticate(request); err == nil {
				c.Client, err = s.clientFor(request.PathValue("queue"), c.grant.Name)
			}
		}
		if err == nil {
			err = r.serve(c)
		}
		if err != nil && c.streaming {
			// The reader must not take a cut reply for a whole one.
			panic(http.ErrAbortHandler)
		}
		if err != nil {
			fail(w, err)
		}
	}
}

func (s *Server) clientFor(queue, caller string) (c *client.Client, err error) {
	if c = s.client.Load(); c == nil {
		return nil, api.Errorf(api.ErrUnavailable, "this admin is starting, or waits for NATS")
	}
	if caller != subjects.Anonymous {
		c, err = c.As(caller)
	}
	if err != nil || queue == "" || queue == c.Queue() {
		return c, err
	}
	return c.In(queue)
}

// open starts a reply whose every write is sent at once.
func (c *call) open(mediaType string) io.Writer {
	c.streaming = true
	c.w.Header().Set("Content-Type", mediaType)
	// This asks nginx not to hold the stream back.
	c.w.Header().Set("X-Accel-Buffering", "no")
	out := flusher{c.w}
	_, _ = out.Write(nil) // The next write fails too.
	return out
}

type flusher struct{ w http.ResponseWriter }

func (f flusher) Write(data []byte) (int, error) {
	n, err := f.w.Write(data)
	if err != nil {
		return n, err
	}
	return n, http.NewResponseController(f.w).Flush()
}

// encode writes JSON as the command line does.
func encode[T any](value T) ([]byte, error) {
	if message, ok := any(value).(proto.Message); ok {
		return wire.Readable(message), nil
	}
	return wire.Marshal(value)
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	if _, empty := any(value).(none); empty {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	data, err := encode(value)
	if err != nil {
		fail(w, err)
		return
	}
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n')) // The client has gone.
}
