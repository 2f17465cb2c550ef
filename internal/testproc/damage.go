package testproc

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/muster/muster/internal/expect"
)

// StreamFolder is where a NATS server with its store in dir keeps a stream.
func StreamFolder(dir, stream string) string {
	return filepath.Join(dir, "jetstream", "$G", "streams", stream)
}

// FlipIn flips a bit of some text in a stream's folder.
func FlipIn(t testing.TB, folder, text string) {
	change(t, folder, text, func(data []byte, at int) { data[at] ^= 1 })
}

// ZeroStart wipes the start of the first block in a stream's folder.
func ZeroStart(t testing.TB, folder string) {
	change(t, folder, "", func(data []byte, _ int) { clear(data[:4096]) })
}

// change harms the first block of a stream that holds some text.
func change(t testing.TB, folder, text string, harm func(data []byte, at int)) {
	t.Helper()
	for _, path := range expect.Must(filepath.Glob(filepath.Join(folder, "msgs", "*.blk"))) {
		data := expect.Must(os.ReadFile(path))
		if at := bytes.Index(data, []byte(text)); at >= 0 {
			harm(data, at)
			expect.NoError(t, os.WriteFile(path, data, 0o600))
			return
		}
	}
	t.Fatalf("no block in %s has %q", folder, text)
}
