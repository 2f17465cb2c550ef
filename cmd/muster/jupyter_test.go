//go:build programs && linux

package main

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

func TestJupyterNotebookStartsFromItsTemplateWithATokenAndRestartsWhenKilled(t *testing.T) {
	startAndKillJupyter(t, "jupyter-notebook", "jupyter-notebook", "127.0.0.1")
}

func TestJupyterLabStartsFromItsTemplateWithATokenAndRestartsWhenKilled(t *testing.T) {
	startAndKillJupyter(t, "jupyterlab", "jupyter-lab", "127.0.0.1")
}

func TestJupyterLabStartsOnAWorkerWithAnIPv6Address(t *testing.T) {
	startAndKillJupyter(t, "jupyterlab", "jupyter-lab", "::1")
}

func startAndKillJupyter(t *testing.T, template, program, address string) {
	t.Helper()
	expect.Must(exec.LookPath(program))
	const token = "open-sesame-1234"
	s, ctx := newSite(t), t.Context()
	s.embeddingAdmin()
	testproc.Start(t, []string{"MUSTER_SECRET_JUPYTER_TOKEN=" + token, "HOME=" + s.dir, "JUPYTER_RUNTIME_DIR=" + s.dir},
		"muster", "worker", "run", "--server", s.address, "--template", template, "--address", address)
	c := s.client()
	expect.Must(c.Submit(ctx, client.NewJob{Type: template, ID: "n", Tenant: "acme"}))
	endpoint := s.awaitEndpoint(c, "n", time.Time{}).Endpoint
	expect.NoError(t, os.WriteFile(filepath.Join(s.dir, ".muster/workspaces/default", template, "acme/notes.txt"), nil, 0o600))
	status, _ := s.get(endpoint + "/api/contents")
	expect.Equal(t, status, http.StatusForbidden)

	// Jupyter writes its process's id in a file of the runtime folder.
	var server struct{ PID int }
	expect.NoError(t, json.Unmarshal(expect.Must(os.ReadFile(expect.Must(filepath.Glob(s.dir + "/*server-*.json"))[0])), &server))
	killed := time.Now()
	expect.NoError(t, syscall.Kill(server.PID, syscall.SIGKILL))
	_, files := s.get(s.awaitEndpoint(c, "n", killed).Endpoint + "/api/contents?token=" + token)
	expect.Contains(t, files, "notes.txt")
	expect.Equal(t, strings.Contains(s.log(c, "n"), token), false)
}
