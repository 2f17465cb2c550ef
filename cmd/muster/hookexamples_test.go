//go:build programs && unix

package main

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/textproto"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/muster/muster/internal/expect"
)

// takeMail speaks enough SMTP for one message, and returns its recipients and its text.
func takeMail(conn net.Conn) (mail string) {
	peer := textproto.NewConn(conn)
	defer peer.Close()
	for reply := "220 ready"; peer.PrintfLine("%s", reply) == nil; {
		line, err := peer.ReadLine()
		switch reply = "250 ok"; {
		case err != nil || line == "QUIT":
			return mail
		case strings.HasPrefix(line, "RCPT"):
			mail += line + "\n"
		case line == "DATA" && peer.PrintfLine("354 go on") == nil:
			text, _ := peer.ReadDotBytes()
			mail += string(text)
		}
	}
	return mail
}

func TestTheHookExamplesReachAWebhookAndAMailServer(t *testing.T) {
	expect.Must(exec.LookPath("curl"))
	received := t.TempDir()
	var posts atomic.Int32
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch posts.Add(1) {
		case 1:
			w.WriteHeader(http.StatusBadGateway)
		case 2:
			http.Redirect(w, r, "/login", http.StatusFound)
		default:
			_ = os.WriteFile(filepath.Join(received, "post"), expect.Must(io.ReadAll(r.Body)), 0o600)
		}
	}))
	t.Cleanup(web.Close)
	smtp := expect.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = smtp.Close() })
	go func() {
		if conn, err := smtp.Accept(); err == nil {
			_ = os.WriteFile(filepath.Join(received, "mail"), []byte(takeMail(conn)), 0o600)
		}
	}()
	params := scripts("testdata/hooks")
	setup := params.Setup
	params.Setup = func(env *testscript.Env) error {
		env.Vars = append(env.Vars, "RECEIVED="+received, "WEBHOOK="+web.URL+"/hooks/s3cret", "SMTP=smtp://"+smtp.Addr().String())
		return setup(env)
	}
	testscript.Run(t, params)
}
