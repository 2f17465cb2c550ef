package iceberg

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/catalog"
	iceio "github.com/apache/iceberg-go/io"
	"github.com/apache/iceberg-go/table"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/workertest"
)

var (
	orders = table.Identifier{"shop", "eu", "orders"}
	schema = iceberg.NewSchema(0,
		iceberg.NestedField{ID: 1, Name: "id", Type: iceberg.PrimitiveTypes.Int64},
		iceberg.NestedField{ID: 2, Name: "day", Type: iceberg.PrimitiveTypes.String})
)

// A lake is a real catalog in a temporary folder, with the table orders in two partitions.
type lake struct {
	t       *testing.T
	folder  string
	catalog catalog.Catalog
	config  map[string]any
	nextID  int
	// literal has the table's own writers and readers use literalFS.
	literal bool
	// races are what other writers do, one as each commit reaches a REST catalog.
	races  chan func()
	habits restHabits
}

func newLake(t *testing.T, kind string, properties iceberg.Properties) *lake {
	l := &lake{t: t, folder: t.TempDir(), races: make(chan func(), 9)}
	l.config = map[string]any{"catalog": "directory", "location": l.folder, "snapshot_age": "0s", "snapshots_to_keep": 1}
	// Its paths are URLs, and those of a directory are not.
	if kind != "directory" {
		l.config["catalog"], l.config["location"] = "sqlite", l.write("catalog.db", 0)
		l.config["properties"] = map[string]string{"warehouse": "file://" + l.folder}
	}
	u := expect.Must(openUpkeep(t.Context(), expect.Must(descriptor.Resolve(l.config)), io.Discard))
	t.Cleanup(u.close)
	if l.catalog = u.catalog; kind == "rest" {
		l.config["catalog"], l.config["token"], l.config["location"] = kind, "sesame", serveREST(t, l.catalog, &l.habits, func() {
			if len(l.races) > 0 {
				(<-l.races)()
			}
		})
	}
	expect.NoError(t, l.catalog.CreateNamespace(t.Context(), orders[:1], nil))
	expect.NoError(t, l.catalog.CreateNamespace(t.Context(), orders[:2], nil))
	byDay := iceberg.NewPartitionSpec(iceberg.PartitionField{SourceIDs: []int{2}, FieldID: 1000, Name: "day", Transform: iceberg.IdentityTransform{}})
	expect.Must(l.catalog.CreateTable(t.Context(), orders, schema, catalog.WithPartitionSpec(&byDay), catalog.WithProperties(properties)))
	expect.Must(l.catalog.CreateTable(t.Context(), table.Identifier{"shop", "empty"}, schema))
	for range 6 {
		l.append()
	}
	return l
}

func (l *lake) table() *table.Table {
	t := expect.Must(l.catalog.LoadTable(l.t.Context(), orders))
	if !l.literal {
		return t
	}
	return table.New(orders, t.Metadata(), t.MetadataLocation(), func(context.Context) (iceio.IO, error) { return literalFS{}, nil }, l.catalog)
}

// literalFS takes a URL's path as it is, as Java and PyIceberg do.
type literalFS struct{ disk iceio.LocalFS }

func plain(url string) string { return strings.TrimPrefix(url, "file://") }

func (f literalFS) Open(url string) (iceio.File, error)         { return f.disk.Open(plain(url)) }
func (f literalFS) Remove(url string) error                     { return f.disk.Remove(plain(url)) }
func (f literalFS) Create(url string) (iceio.FileWriter, error) { return f.disk.Create(plain(url)) }
func (f literalFS) WriteFile(url string, data []byte) error {
	return f.disk.WriteFile(plain(url), data)
}

// append adds a file to each partition.
func (l *lake) append() {
	id := l.nextID
	l.nextID += 3
	l.appendJSON(fmt.Sprintf(`[{"id": %d, "day": "mon"}, {"id": %d, "day": "mon"}, {"id": %d, "day": "tue"}]`, id, id+1, id+2))
}

func (l *lake) appendJSON(text string) {
	rows := expect.Must(array.TableFromJSON(memory.DefaultAllocator, expect.Must(table.SchemaToArrowSchema(schema, nil, false, false)), []string{text}))
	defer rows.Release()
	expect.Must(l.table().AppendTable(l.t.Context(), rows, 100, nil))
}

func (l *lake) deleteRow(id int64) {
	expect.Must(l.table().Delete(l.t.Context(), iceberg.EqualTo(iceberg.Reference("id"), id), nil))
}

func (l *lake) rows(options ...table.ScanOption) (rows []string) {
	_, batches, err := l.table().Scan(options...).ToArrowRecords(l.t.Context())
	expect.NoError(l.t, err)
	for batch, err := range batches {
		expect.NoError(l.t, err)
		for i := range int(batch.NumRows()) {
			rows = append(rows, batch.Column(0).ValueStr(i)+batch.Column(1).ValueStr(i))
		}
		batch.Release()
	}
	slices.Sort(rows)
	return rows
}

func (l *lake) wantRows(want []string, options ...table.ScanOption) {
	l.t.Helper()
	expect.Equal(l.t, fmt.Sprint(l.rows(options...)), fmt.Sprint(want))
}

func (l *lake) write(path string, age time.Duration) string {
	path = filepath.Join(l.folder, strings.TrimPrefix(strings.TrimPrefix(path, "file://"), l.folder))
	expect.NoError(l.t, os.WriteFile(path, nil, 0o600))
	expect.NoError(l.t, os.Chtimes(path, time.Time{}, time.Now().Add(-age)))
	return path
}

func (l *lake) files(suffix string) (paths []string) {
	expect.NoError(l.t, filepath.WalkDir(l.folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.HasSuffix(path, suffix) {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func (l *lake) setup(changes map[string]any) workertest.Setup {
	config := maps.Clone(l.config)
	maps.Copy(config, changes)
	return workertest.Setup{Descriptor: descriptor, Config: config}
}

func (l *lake) maintain(changes map[string]any) report {
	l.t.Helper()
	outcome := workertest.Run(l.t, maintain, payload{orders}, l.setup(changes))
	expect.NoError(l.t, outcome.Err)
	return outcome.Result
}

func (l *lake) proposals(changes map[string]any) int {
	return len(expect.Must(workertest.Detect(l.t, detect, l.setup(changes))))
}

func TestMusterFindsATableAndLeavesTheSameRowsInFewerFiles(t *testing.T) {
	for _, kind := range []string{"rest", "directory", "sqlite"} {
		t.Run(kind, func(t *testing.T) {
			l, m := newLake(t, kind, nil), mustertest.Start(t)
			before := l.rows()
			l.write(l.table().Location()+"/data/old.orphan", 73*time.Hour)
			young := l.write(l.table().Location()+"/data/young.orphan", 71*time.Hour)
			w := m.NewWorker(worker.Config{})
			Register(w)
			m.Run(w)
			expect.Eventually(t, "the type is there, and paused", func() bool {
				info, err := m.Client.Type(t.Context(), typeName)
				return err == nil && info.Paused
			})

			settings := client.Settings{"enabled": true}
			for name, value := range l.config {
				settings["config."+name] = value
			}
			expect.Must(m.Client.SetType(t.Context(), typeName, settings))
			var ids []string
			expect.Eventually(t, "there is a job", func() bool {
				ids = expect.Must(m.Client.IDs(t.Context(), client.Filter{}))
				return len(ids) > 0
			})
			job := expect.Must(m.Client.Wait(t.Context(), ids[0]))
			expect.Equal(t, job.Summary, "shop.eu.orders has small files (12)")
			expect.Contains(t, job.Error+string(job.Result), `"files_compacted":12,"files_written":2,"snapshots_expired":6,"orphans_removed":1`)
			l.wantRows(before)
			expect.Equal(t, len(before), 18)
			expect.Equal(t, len(l.files(".parquet")), 2)
			expect.Equal(t, fmt.Sprint(l.files(".orphan")), "["+young+"]")

			l.maintain(nil)
			expect.Equal(t, l.proposals(nil), 0)
			expect.Equal(t, l.maintain(nil), report{})
		})
	}
}

func TestADryRunCountsAndChangesNothing(t *testing.T) {
	l := newLake(t, "directory", nil)
	l.write(l.table().Location()+"/data/old.orphan", 99*time.Hour)
	before := l.files("")
	expect.Equal(t, l.maintain(map[string]any{"dry_run": true}), report{DryRun: true, FilesCompacted: 12, SnapshotsExpired: 5, OrphansRemoved: 1, ManifestsRewritten: 6})
	expect.Equal(t, slices.Equal(l.files(""), before), true)
}

func TestAnAppendThatCommitsFirstIsKeptAtEachStep(t *testing.T) {
	for step, want := range map[string]report{
		"compact": {FilesCompacted: 12, FilesWritten: 2}, "expire_snapshots": {SnapshotsExpired: 7}, "rewrite_manifests": {ManifestsRewritten: 8},
	} {
		t.Run(step, func(t *testing.T) {
			l := newLake(t, "rest", iceberg.Properties{table.CommitNumRetriesKey: "4"})
			l.races <- l.append
			l.races <- l.append
			expect.Equal(t, l.maintain(map[string]any{"steps": []string{step}}), want)
			expect.Equal(t, len(l.rows()), 24)
		})
	}
}

func TestADeleteThatCommitsFirstIsNotUndone(t *testing.T) {
	for _, mode := range []string{"copy-on-write", "merge-on-read"} {
		t.Run(mode, func(t *testing.T) {
			l := newLake(t, "rest", iceberg.Properties{"write.delete.mode": mode})
			before := l.rows()
			l.races <- func() { l.deleteRow(0) }
			expect.Equal(t, l.maintain(nil).FilesWritten, 2)
			l.wantRows(before[1:])
		})
	}
}

func TestConflictsEndWithTheirCause(t *testing.T) {
	l := newLake(t, "rest", nil)
	l.races <- l.append
	l.races <- l.append
	outcome := workertest.Run(t, maintain, payload{orders}, l.setup(map[string]any{"commit_retries": 1}))
	expect.Error(t, outcome.Err, nil, "compact: other writers committed first 2 times")
	expect.Equal(t, len(l.rows()), 24)
}

func TestHistoryThatIsYoungOrPinnedOrAskedForIsKept(t *testing.T) {
	l := newLake(t, "directory", iceberg.Properties{table.MinSnapshotsToKeepKey: "3"})
	first := l.table().Metadata().Snapshots()[0].SnapshotID
	_, _, err := l.catalog.CommitTable(t.Context(), orders, nil, []table.Update{table.NewSetSnapshotRefUpdate("audit", first, table.TagRef, -1, -1, -1)})
	expect.NoError(t, err)
	expect.Equal(t, l.maintain(map[string]any{"snapshot_age": "168h"}).SnapshotsExpired, 0)
	expect.Equal(t, l.maintain(nil).SnapshotsExpired > 0, true)
	expect.Equal(t, len(l.table().Metadata().Snapshots()), 4)
	l.wantRows([]string{"0mon", "1mon", "2tue"}, table.WithSnapshotID(first))
}

func TestNoFileIsDeletedThatAnotherTableMayUse(t *testing.T) {
	deleting := map[string]any{"steps": []string{"expire_snapshots", "remove_orphans"}}
	borrowed := newLake(t, "directory", iceberg.Properties{table.GCEnabledKey: "false"})
	borrowed.write(borrowed.table().Location()+"/data/old.orphan", 99*time.Hour)
	expect.Equal(t, borrowed.proposals(deleting), 0)
	expect.Equal(t, borrowed.maintain(deleting), report{})

	shared := newLake(t, "sqlite", nil)
	expect.Must(shared.catalog.CreateTable(t.Context(), table.Identifier{"shop", "twin"}, schema, catalog.WithLocation(shared.table().Location())))
	shared.write(shared.table().Location()+"/data/old.orphan", 99*time.Hour)
	expect.Equal(t, shared.maintain(deleting).OrphansRemoved, 0)
}

func TestAFolderThatIsReachedByAnotherPathIsLeftAlone(t *testing.T) {
	l, link := newLake(t, "directory", nil), filepath.Join(t.TempDir(), "link")
	expect.NoError(t, os.Symlink(l.folder, link))
	outcome := workertest.Run(t, maintain, payload{orders}, l.setup(map[string]any{"location": link}))
	expect.Error(t, outcome.Err, nil, "the path that its writers use")
}

func TestSmallFilesAreCompactedThoughNotAllFitOne(t *testing.T) {
	l := newLake(t, "directory", nil)
	size := expect.Must(os.Stat(l.files(".parquet")[0])).Size()
	expect.Equal(t, l.maintain(map[string]any{"target_file_size": size * 7 / 2}).FilesCompacted, 12)
	expect.Equal(t, len(l.rows()), 18)
}

func TestOnlyTheChosenNamespacesAreTouched(t *testing.T) {
	l := newLake(t, "directory", nil)
	for namespace, want := range map[string]int{"shop": 1, "shop.eu": 1, "shop.e": 0} {
		expect.Equal(t, l.proposals(map[string]any{"namespaces": []string{namespace}}), want)
	}
	outcome := workertest.Run(t, maintain, payload{orders}, l.setup(map[string]any{"namespaces": []string{"other"}}))
	expect.Error(t, outcome.Err, nil, "none of the chosen namespaces")
}
