//go:build programs

package iceberg

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	_ "github.com/apache/iceberg-go/io/gocloud/s3"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// values adds one that iceberg-go's own writer cannot tell from a missing value. In S3 it cannot reach a folder that ends in "..".
func (l *lake) values() []any {
	inS3 := l.config["properties"].(map[string]string)["s3.endpoint"] != ""
	return slices.DeleteFunc(append(slices.Clone(awkward), "null"), func(value any) bool { return inS3 && value == ".." })
}

const pyicebergStart = `
import datetime, decimal, json, sys
import pyarrow as pa
from pyiceberg.catalog.sql import SqlCatalog

folder, values, properties = sys.argv[1], json.loads(sys.argv[2]), json.loads(sys.argv[3])
catalog = SqlCatalog("default", uri=f"sqlite:///{folder}/catalog.db", **properties)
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
with table.io.new_output(next(iter(table.scan().plan_files())).file.file_path + ".orphan").create() as orphan:
    orphan.write(b"x")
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

func (l *lake) python(script string) []string {
	l.t.Helper()
	values, properties := expect.Must(json.Marshal(l.values())), expect.Must(json.Marshal(l.config["properties"]))
	cmd := exec.CommandContext(l.t.Context(), "python3", "-W", "ignore", "-c", script, l.folder, string(values), string(properties))
	cmd.Stderr = l.t.Output()
	return strings.Split(strings.TrimSpace(string(expect.Must(cmd.Output()))), "\n")
}

// pyicebergLake has a table with one orphan. With no properties, the table is in the catalog's folder.
func pyicebergLake(t *testing.T, name string, properties map[string]string) *lake {
	folder := filepath.Join(t.TempDir(), name)
	expect.NoError(t, os.Mkdir(folder, 0o700))
	if properties == nil {
		properties = map[string]string{"warehouse": "file://" + folder}
	}
	l := &lake{t: t, folder: folder, config: map[string]any{
		"catalog": "sqlite", "location": folder + "/catalog.db", "properties": properties, "snapshot_age": "0s", "snapshots_to_keep": 4, "min_small_files": 2,
	}}
	l.python(pyicebergWrite)
	return l
}

// startS3 returns the properties of a bucket in a SeaweedFS on loopback.
func startS3(t *testing.T) map[string]string {
	users := filepath.Join(t.TempDir(), "users.json")
	expect.NoError(t, os.WriteFile(users, []byte(`{"identities": [{"name": "anonymous", "actions": ["Admin"]},
		{"name": "test", "actions": ["Admin"], "credentials": [{"accessKey": "key", "secretKey": "secret"}]}]}`), 0o600))
	args := []string{
		expect.Must(exec.LookPath("weed")), "server", "-s3", "-s3.config=" + users, "-s3.port.iceberg=0", "-dir=" + t.TempDir(), "-ip=127.0.0.1", "-ip.bind=127.0.0.1",
		"-master.telemetry=false", "-master.peers=none", "-master.volumeSizeLimitMB=64", "-volume.max=50",
	}
	var endpoint string
	for _, part := range []string{"master", "volume", "filer", "s3"} {
		_, port, _ := strings.Cut(testproc.FreeAddress(), ":")
		_, grpcPort, _ := strings.Cut(testproc.FreeAddress(), ":")
		args, endpoint = append(args, "-"+part+".port="+port, "-"+part+".port.grpc="+grpcPort), "http://127.0.0.1:"+port
	}
	testproc.Start(t, nil, args...)
	for _, path := range []string{"/lake", "/lake/ready"} {
		expect.Eventually(t, "the bucket takes files", func() bool {
			response, err := http.DefaultClient.Do(expect.Must(http.NewRequestWithContext(t.Context(), http.MethodPut, endpoint+path, strings.NewReader(""))))
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		})
	}
	t.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	return map[string]string{"warehouse": "s3://lake", "s3.endpoint": endpoint, "s3.region": "us-east-1", "s3.access-key-id": "key", "s3.secret-access-key": "secret"}
}

func TestPyIcebergReadsEveryKeptSnapshotOfItsTableAfterwards(t *testing.T) {
	t.Run("local", func(t *testing.T) { maintainForPyIceberg(t, nil) })
	t.Run("s3", func(t *testing.T) { maintainForPyIceberg(t, startS3(t)) })
}

func maintainForPyIceberg(t *testing.T, properties map[string]string) {
	l := pyicebergLake(t, "lake", properties)
	before := l.python(pyicebergRead)
	last := before[len(before)-1]
	_, current, _ := strings.Cut(before[len(before)-2], " ")
	check := func() {
		t.Helper()
		after := l.python(pyicebergRead)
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
	expect.Equal(t, l.removeOrphansOfAnyAge(), 1)
	check()
	expect.Equal(t, l.maintain(nil).FilesWritten, len(l.values()))
	check()
	expect.Equal(t, l.maintain(map[string]any{"snapshots_to_keep": 1}).SnapshotsExpired > 0, true)
	l.removeOrphansOfAnyAge()
	check()
	u := l.open()
	listed := expect.Must(listFiles(t.Context(), expect.Must(u.load(t.Context(), orders))))
	expect.Equal(t, len(slices.DeleteFunc(listed, func(file storedFile) bool { return !strings.HasSuffix(file.name, ".parquet") })), len(l.values()))
}

func TestPyIcebergKeepsATableInAFolderThatIcebergGoWouldMisspell(t *testing.T) {
	l := pyicebergLake(t, "my lake", nil)
	l.ageFiles()
	before := l.python(pyicebergRead)
	result := l.maintain(nil)
	expect.Contains(t, result.HeldBack, "nothing is committed", "my%20lake")
	expect.Equal(t, result.OrphansRemoved, 1)
	expect.Equal(t, fmt.Sprint(l.python(pyicebergRead)), fmt.Sprint(before))
}
