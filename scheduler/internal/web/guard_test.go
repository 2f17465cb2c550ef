package web_test

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler/internal/web"
)

func TestAnotherSitesPageCanChangeNothing(t *testing.T) {
	s := newSite(t)
	for _, line := range []string{"POST " + queue + "/jobs", "PATCH " + queue, "DELETE " + queue + "/schedules/s", "POST /admin/stopManager"} {
		for _, header := range [][2]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "http://other.example"}, {"Origin", "null"}} {
			request := s.request(line, `{"type": "echo"}`)
			request.Header.Set(header[0], header[1])
			got := s.send(request)
			expect.Equal(t, got.status, http.StatusForbidden)
			expect.Equal(t, got.header.Get("Access-Control-Allow-Origin"), "")
		}
	}
	s.call("GET "+queue+"/jobs", "", 200, `"items":[]`)
}

func TestOnlyItsOwnNamesAreAnswered(t *testing.T) {
	s := newSite(t)
	for host, status := range map[string]int{
		"localhost:8420": 200, "[::1]:8420": 200, "10.0.0.1": 200, "MUSTER.example.:443": 200,
		"other.example": 403, "localhost.other.example": 403, "127.0.0.1.other.example:8420": 403,
	} {
		for path, want := range map[string]int{"/api/v1/status": status, "/plugin": status, "/metrics": status, "/healthz": 200} {
			request := s.request("GET "+path, "")
			request.Host = host
			if got := s.send(request); got.status != want {
				t.Errorf("%s%s gave %d, want %d", host, path, got.status, want)
			}
		}
	}
}

func TestThePagesComeFromTheBinaryAndLoadNothingElse(t *testing.T) {
	s := newSite(t)
	expect.Equal(t, s.send(s.request("GET /", "")).header.Get("Location"), "/plugin")
	page := s.send(s.request("GET /plugin/jobs/any", ""))
	expect.Contains(t, page.body, "/plugin/assets/app.js")
	expect.Contains(t, page.header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
	again := s.request("GET /plugin/assets/app.js", "")
	again.Header.Set("If-None-Match", s.send(again).header.Get("ETag"))
	expect.Equal(t, s.send(again).status, http.StatusNotModified)
	expect.Equal(t, s.send(s.request("GET /plugin/assets/..%2fpages.go", "")).status, http.StatusNotFound)
}

func TestASlowClientIsCutOffAndOneThatIsKeptWaitingIsNot(t *testing.T) {
	t.Parallel()
	const patience = 300 * time.Millisecond
	listener := expect.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	server := web.Serve(listener, web.Config{Patience: patience, Log: slog.New(slog.DiscardHandler)})
	defer server.Close()
	m := mustertest.Start(t)
	server.Use(m.Connect(""))
	exchange := func(text string, later ...string) string {
		conn := expect.Must(new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String()))
		defer conn.Close()
		expect.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		expect.Must(io.WriteString(conn, text))
		for _, part := range later {
			time.Sleep(patience / 20)
			expect.Must(io.WriteString(conn, part))
		}
		return string(expect.Must(io.ReadAll(conn)))
	}
	post := func(path, body string, length int) string {
		return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s", queue+path, length, body)
	}
	expect.Equal(t, strings.Contains(exchange("GET /healthz HTTP/1.1\r\nHost: loc"), "200"), false)
	expect.Contains(t, exchange(post("/jobs", "{", 20)), "408", `"code":"timeout"`)
	job, wait := `{"type": "nobody"}`, fmt.Sprintf(`{"wait": %q}`, 3*patience)
	expect.Contains(t, exchange(post("/jobs", job, len(job))), "201")
	pieces := slices.Repeat([]string{strings.Repeat(" ", 16<<10)}, 40)
	expect.Contains(t, exchange(post("/jobs", job, len(job)+40*len(pieces[0])), pieces...), "201")
	expect.Contains(t, exchange(post("/wait", wait, len(wait))), `"done":false`)
}
