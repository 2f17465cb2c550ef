//go:build programs

package iceberg

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

// iceberg-go's own writer cannot tell the last from a missing value.
var pyicebergValues = append(slices.Clone(awkward), "null")

const pyicebergStart = `
import datetime, decimal, json, sys
import pyarrow as pa
from pyiceberg.catalog.sql import SqlCatalog

folder, values = sys.argv[1], json.loads(sys.argv[2])
catalog = SqlCatalog("default", uri=f"sqlite:///{folder}/catalog.db", warehouse=f"file://{folder}")
`

const pyicebergWrite = pyicebergStart + `
catalog.create_namespace("shop.eu")
for turn in range(3):
    rows = pa.Table.from_pylist([{
        "id": 100 * turn + i, "day": value, "at": datetime.datetime(2024, 1, 1, 10), "price": decimal.Decimal("1.50"),
        "ratio": float("nan"), "tags": ["a", None], "inner": {"bytes": b"\xff", "n": float("inf")},
    } for i, value in enumerate(values)])
    if turn == 0:
        table = catalog.create_table("shop.eu.orders", rows.schema)
        with table.update_spec() as spec:
            spec.add_identity("day")
            spec.add_identity("at")
            spec.add_identity("price")
    table.append(rows)
table.delete("id == 0")
`

// The last line has the current rows, each found through its partition.
const pyicebergRead = pyicebergStart + `
from pyiceberg.expressions import EqualTo, IsNull
table = catalog.load_table("shop.eu.orders")
for snapshot in table.snapshots():
    print(snapshot.snapshot_id, sorted(map(str, table.scan(snapshot_id=snapshot.snapshot_id).to_arrow().to_pylist())))
scans = [table.scan(IsNull("day") if value is None else EqualTo("day", value)) for value in values]
print(sorted(str(row) for scan in scans for row in scan.to_arrow().to_pylist()))
`

func python(t *testing.T, script, folder string) []string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "python3", "-W", "ignore", "-c", script, folder, string(expect.Must(json.Marshal(pyicebergValues))))
	cmd.Stderr = t.Output()
	return strings.Split(strings.TrimSpace(string(expect.Must(cmd.Output()))), "\n")
}

func pyicebergLake(t *testing.T, name string) *lake {
	folder := filepath.Join(t.TempDir(), name)
	expect.NoError(t, os.Mkdir(folder, 0o700))
	python(t, pyicebergWrite, folder)
	l := &lake{t: t, folder: folder, config: map[string]any{"catalog": "sqlite", "location": folder + "/catalog.db", "snapshot_age": "0s", "snapshots_to_keep": 4, "min_small_files": 2}}
	l.ageFiles()
	l.write(filepath.Dir(l.files(".parquet")[0])+"/old.orphan", longAgo)
	return l
}

func TestPyIcebergReadsEveryKeptSnapshotOfItsTableAfterwards(t *testing.T) {
	l := pyicebergLake(t, "lake")
	before := python(t, pyicebergRead, l.folder)
	last := before[len(before)-1]
	_, current, _ := strings.Cut(before[len(before)-2], " ")
	check := func() {
		t.Helper()
		after := python(t, pyicebergRead, l.folder)
		expect.Equal(t, after[len(after)-1], last)
		for _, line := range after[:len(after)-1] {
			id, rows, _ := strings.Cut(line, " ")
			if strings.Contains(strings.Join(before, "\n"), id) {
				expect.Contains(t, strings.Join(before, "\n"), line)
			} else {
				expect.Equal(t, rows, current)
			}
		}
	}
	expect.Equal(t, l.maintain(onlyOrphans), report{OrphansRemoved: 1})
	check()
	expect.Equal(t, l.maintain(nil).FilesWritten, len(pyicebergValues))
	check()
	l.ageFiles()
	l.maintain(map[string]any{"snapshots_to_keep": 1})
	check()
	expect.Equal(t, len(l.files(".parquet")), len(pyicebergValues))
}

func TestPyIcebergKeepsATableInAFolderThatIcebergGoWouldMisspell(t *testing.T) {
	l := pyicebergLake(t, "my lake")
	before := python(t, pyicebergRead, l.folder)
	result := l.maintain(nil)
	expect.Contains(t, result.HeldBack, "nothing is committed", "my%20lake")
	expect.Equal(t, result.OrphansRemoved, 1)
	expect.Equal(t, fmt.Sprint(python(t, pyicebergRead, l.folder)), fmt.Sprint(before))
}
