//go:build chaos && unix

package chaos

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"github.com/muster/muster/internal/expect"
)

// A harm is done to one file of a server that is stopped. It says what it did.
type harm struct {
	name string
	do   func(data []byte, random *rand.Rand) (changed []byte, what string)
	// blocksOnly spares the index and the stream's settings.
	blocksOnly bool
}

var harms = []harm{
	{name: "flip a bit", do: func(data []byte, random *rand.Rand) ([]byte, string) {
		at := somewhereIn(data, random)
		data[at] ^= 1 << random.IntN(8)
		return data, fmt.Sprint("at ", at)
	}},
	{name: "zero a range", do: func(data []byte, random *rand.Rand) ([]byte, string) {
		at := somewhereIn(data, random) &^ 511
		clear(data[at:min(at+of([]int{512, 4096, 65536}, random.IntN(3)), len(data))])
		return data, fmt.Sprint("from ", at)
	}},
	{name: "cut a file", do: func(data []byte, random *rand.Rand) ([]byte, string) {
		at := somewhereIn(data, random)
		return data[:at], fmt.Sprint("at ", at)
	}},
	{name: "remove a file", do: func([]byte, *rand.Rand) ([]byte, string) { return nil, "" }},
}

// somewhereIn favours a file's two ends, where loss is hardest to see.
func somewhereIn(data []byte, random *rand.Rand) int {
	edge := random.IntN(min(len(data), 200))
	return of([]int{edge, len(data) - 1 - edge, random.IntN(len(data)), random.IntN(len(data))}, random.IntN(4))
}

var streamNames = []string{"MUSTER_JOURNAL_default", "MUSTER_HISTORY_default", "KV_muster-default", "MUSTER_COMPLETIONS_default", "KV_muster_leases", "MUSTER_LOGS"}

func streamFolder(dataDir, stream string) string {
	return filepath.Join(dataDir, "jetstream", "$G", "streams", stream)
}

// raftFolder returns that of a stream's log, or for "" that of the cluster's own.
func raftFolder(dataDir, stream string) string {
	groups := filepath.Join(dataDir, "jetstream", "$SYS", "_js_")
	for _, settings := range expect.Must(filepath.Glob(filepath.Join(groups, "*", "meta.inf"))) {
		if strings.Contains(string(expect.Must(os.ReadFile(settings))), `"stream":"`+stream+`"`) {
			return filepath.Dir(settings)
		}
	}
	return filepath.Join(groups, "_meta_")
}

// apply picks a block three times in four, and otherwise any file.
func (h harm) apply(folder string, random *rand.Rand) string {
	var blocks, files []string
	_ = filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && expect.Must(entry.Info()).Size() > 0 {
			if files = append(files, path); strings.HasSuffix(path, ".blk") {
				blocks = append(blocks, path)
			}
		}
		return nil
	})
	if len(blocks) > 0 && (h.blocksOnly || random.IntN(4) > 0) {
		files = blocks
	}
	if len(files) == 0 {
		return "no file in " + folder
	}
	path := of(files, random.IntN(len(files)))
	data := expect.Must(os.ReadFile(path))
	changed, what := h.do(data, random)
	if changed == nil {
		expect.Must(0, os.Remove(path))
	} else {
		expect.Must(0, os.WriteFile(path, changed, 0o600))
	}
	return fmt.Sprintf("%s: %s of %d bytes %s", h.name, expect.Must(filepath.Rel(filepath.Dir(folder), path)), len(data), what)
}
