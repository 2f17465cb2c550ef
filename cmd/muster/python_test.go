//go:build programs && unix

package main

import (
	"os/exec"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/muster/muster/internal/expect"
)

func TestTheExamplesInPythonShellAndJavaScript(t *testing.T) {
	for _, program := range []string{"python3", "jq", "node"} {
		expect.Must(exec.LookPath(program))
	}
	testscript.Run(t, scripts("testdata/python"))
}

func TestTorchrunNeedsNoFlagsInAGang(t *testing.T) {
	expect.Must(exec.LookPath("torchrun"))
	testscript.Run(t, scripts("testdata/torch"))
}
