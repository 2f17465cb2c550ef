package web

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/scheduler/internal/ration"
)

const (
	bodyLimit    = 4 << 20
	mostRequests = 1024
	// contentPolicy lets a page run only our own files, and no other page frame it.
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// guard keeps other sites' pages out, and bounds what a client can hold.
func (s *Server) guard(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cache-Control", "no-store")
		if host := hostName(r.Host); !s.answersTo(host) {
			fail(w, refusal{http.StatusForbidden, "forbidden", fmt.Sprintf("this admin does not answer under the name %.260q: if that is its own, start it with --http-host", host)})
			return
		}
		if origins.Check(r) != nil {
			fail(w, refusal{http.StatusForbidden, "forbidden", "a page of another site may not change anything here"})
			return
		}
		caller := s.callerOf(r)
		if !s.requests.Enter(caller, 1) {
			fail(w, api.Errorf(api.ErrUnavailable, "this admin is serving %d requests, which is the limit", mostRequests))
			return
		}
		defer s.requests.Leave(caller, 1)
		r.Body = http.MaxBytesReader(w, &patientBody{ReadCloser: r.Body, reply: w, patience: s.config.Patience}, bodyLimit)
		patient := patientWriter{w, s.config.Patience}
		next.ServeHTTP(patient, r)
		// What is still buffered goes out after a handler that may have waited long.
		patient.extend()
	})
}

// callerOf is whom a request counts against. No token can have a name with brackets.
func (s *Server) callerOf(r *http.Request) string {
	grant, err := s.authenticate(r)
	switch {
	case err != nil:
		return "(callers with no good token)"
	case s.config.Tokens == nil && (r.URL.Path == "/metrics" || r.URL.Path == apiRoot+"/status"):
		return ration.Monitoring
	}
	return grant.Name
}

// Requests counts those that are under way.
func (s *Server) Requests() *ration.Gate { return s.requests }

func hostName(hostPort string) string {
	if host, _, err := net.SplitHostPort(hostPort); err == nil {
		hostPort = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(hostPort, "[]"), "."))
}

// answersTo is true of the names that another site cannot have pointed here.
func (s *Server) answersTo(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost") ||
		slices.ContainsFunc(s.config.Hosts, func(own string) bool { return hostName(own) == host })
}

// progressStep is how much a client must send or take to get its patience afresh. One that drips less is cut off.
const progressStep = 16 << 10

// A patientBody lets a request take any time, as long as it keeps coming.
type patientBody struct {
	io.ReadCloser
	reply    http.ResponseWriter
	patience time.Duration
	since    int
}

func (b *patientBody) Read(data []byte) (int, error) {
	n, err := b.ReadCloser.Read(data)
	// After the end, a deadline would cut off a request that waits.
	if b.since += n; b.since >= progressStep && err == nil {
		b.since = 0
		_ = http.NewResponseController(b.reply).SetReadDeadline(time.Now().Add(b.patience)) // A closed connection fails the read too.
	}
	return n, err
}

// A patientWriter times out a client that has stopped reading, and not one that is only kept waiting.
type patientWriter struct {
	http.ResponseWriter
	patience time.Duration
}

func (w patientWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w patientWriter) extend() {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(w.patience)) // A closed connection fails the write too.
}

func (w patientWriter) Write(data []byte) (written int, err error) {
	for part := range slices.Chunk(data, progressStep) {
		w.extend()
		n, err := w.ResponseWriter.Write(part)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
