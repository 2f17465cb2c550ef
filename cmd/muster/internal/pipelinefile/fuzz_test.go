package pipelinefile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

func FuzzAPipelineThatLoadsCanBeChecked(f *testing.F) {
	f.Add(expect.Must(os.ReadFile("../../../../examples/release-pipeline.yaml")))
	f.Add([]byte(`{"steps": {"a": {"type": "t", "needs": ["a"], "priority": -1, "payload": [007, 1e3, null, ~]}}}`))
	path := filepath.Join(f.TempDir(), "pipeline.yaml")
	f.Fuzz(func(t *testing.T, data []byte) {
		expect.NoError(t, os.WriteFile(path, data, 0o600))
		pipeline, err := Load(path)
		if err != nil {
			expect.Contains(t, err.Error(), path)
		} else if err := pipeline.Check(); err != nil {
			expect.Error(t, err, client.ErrInvalid)
		}
	})
}
