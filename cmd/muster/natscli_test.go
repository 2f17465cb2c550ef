//go:build natscli && unix

package main

import (
	"os/exec"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestNATSCLI(t *testing.T) {
	if _, err := exec.LookPath("nats"); err != nil {
		t.Fatalf("%v: go install github.com/nats-io/natscli/nats@v0.5.0", err)
	}
	testscript.Run(t, scripts("testdata/natscli"))
}
