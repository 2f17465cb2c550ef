package iceberg

import (
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/catalog"
	"github.com/apache/iceberg-go/table"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker/workertest"
)

var (
	awkward = []any{
		"São Paulo", "Europe/Paris", "2024-01-01T10:00", "a+b", "a b", "100%", "%41", "A", "%2F", "a?b#c", "a=b&c", `back\slash`, "..", ".", "",
		"_x", "日本語", "e\u0301", "é", "tab\tand\nline", `"'`, "*[]{}", "a;b,c", nil,
	}
	onlyOrphans = map[string]any{"steps": []string{"remove_orphans"}}
	onlyExpiry  = map[string]any{"steps": []string{"expire_snapshots"}}
)

func (l *lake) location() string { return plain(l.table().Location()) }

const longAgo = 99 * time.Hour

// age makes every file old enough to be an orphan, and returns one that is.
func (l *lake) age() (orphan string) {
	l.ageFiles()
	return l.write(l.location()+"/old.orphan", longAgo)
}

func (l *lake) ageFiles() {
	expect.NoError(l.t, filepath.WalkDir(l.folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		return os.Chtimes(path, time.Time{}, time.Now().Add(-longAgo))
	}))
}

// history has the rows of each snapshot.
func (l *lake) history() map[int64][]string {
	rows := map[int64][]string{}
	for _, snapshot := range l.table().Metadata().Snapshots() {
		rows[snapshot.SnapshotID] = l.rows(table.WithSnapshotID(snapshot.SnapshotID))
	}
	return rows
}

// wantHistory reads every snapshot that is left. One that maintenance has made has the last rows.
func (l *lake) wantHistory(before map[int64][]string, last []string) {
	l.t.Helper()
	for id, rows := range l.history() {
		want, known := before[id]
		if !known {
			want = last
		}
		expect.Equal(l.t, fmt.Sprint(rows), fmt.Sprint(want))
	}
}

func (l *lake) refuses(changes map[string]any, parts ...string) {
	l.t.Helper()
	before := l.files("")
	expect.Error(l.t, workertest.Run(l.t, maintain, payload{orders}, l.setup(changes)).Err, nil, parts...)
	expect.Equal(l.t, fmt.Sprint(slices.DeleteFunc(before, exists)), "[]")
}

func (l *lake) open() *upkeep {
	u := expect.Must(openUpkeep(l.t.Context(), expect.Must(descriptor.Resolve(l.config)), io.Discard))
	l.t.Cleanup(u.close)
	return u
}

// removeOrphansOfAnyAge goes below the least that the form allows.
func (l *lake) removeOrphansOfAnyAge() int {
	u := l.open()
	u.config["orphan_age"] = json.RawMessage(`"0s"`)
	expect.NoError(l.t, removeOrphans(l.t.Context(), u, expect.Must(u.load(l.t.Context(), orders))))
	return u.report.OrphansRemoved
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func TestAwkwardPartitionsKeepEveryRowOfEverySnapshot(t *testing.T) {
	for _, test := range []struct {
		catalog string
		literal bool
	}{{"sqlite", true}, {"sqlite", false}, {"directory", true}} {
		t.Run(fmt.Sprint(test.catalog, "-", test.literal), func(t *testing.T) {
			t.Parallel()
			l := newLake(t, test.catalog, nil)
			l.literal = test.literal
			for round := range 3 {
				var rows []map[string]any
				for i, day := range awkward {
					rows = append(rows, map[string]any{"id": 100*round + i, "day": day})
				}
				l.appendJSON(string(expect.Must(json.Marshal(rows))))
			}
			history, last := l.history(), l.rows()
			orphans := []string{l.age()}
			for _, file := range l.files(".parquet") {
				orphans = append(orphans, l.write(file+" 100%25+.orphan", longAgo))
			}
			expect.Equal(t, l.maintain(onlyOrphans), report{OrphansRemoved: len(orphans)})
			expect.Equal(t, len(l.files(".orphan")), 0)
			l.wantHistory(history, last)

			expect.Equal(t, l.maintain(map[string]any{"min_small_files": 2, "snapshots_to_keep": 4}).FilesWritten, len(awkward)+2)
			l.wantHistory(history, last)
			l.age()
			l.maintain(nil)
			l.wantHistory(history, last)
			expect.Equal(t, len(l.files(".parquet")), len(awkward)+2)
			for _, day := range awkward[:len(awkward)-1] {
				expect.Equal(t, len(l.rows(table.WithRowFilter(iceberg.EqualTo(iceberg.Reference("day"), day.(string))))), 3)
			}
		})
	}
}

func TestNoLinkIsDeletedNorWhatALiveOneLeadsTo(t *testing.T) {
	l, outside := newLake(t, "sqlite", nil), t.TempDir()
	data, history, last := l.location()+"/data", l.history(), l.rows()
	relink := func(path, to string) {
		expect.NoError(t, os.Rename(path, to))
		expect.NoError(t, os.Symlink(to, path))
	}
	file := expect.Must(filepath.Glob(data + "/day=tue/*"))[0]
	relink(file, data+"/moved.parquet")
	relink(data+"/day=tue", data+"/elsewhere")
	relink(data+"/day=mon", outside+"/mon")
	expect.NoError(t, os.Symlink("nowhere", data+"/dangling"))
	foreign := outside + "/mon/foreign"
	expect.NoError(t, os.WriteFile(foreign, nil, 0o600))
	expect.NoError(t, os.Chtimes(foreign, time.Time{}, time.Now().Add(-longAgo)))
	l.age()
	hidden := []string{l.write(data+"/.file.crc", longAgo), l.write(data+"/_SUCCESS", longAgo)}

	// A link's own age is that of this test.
	expect.Equal(t, l.removeOrphansOfAnyAge(), 1)
	l.wantHistory(history, last)

	expect.Equal(t, l.maintain(nil).SnapshotsExpired, 6)
	l.wantRows(last)
	for _, kept := range append(hidden, file, foreign, data+"/day=mon", data+"/day=tue", data+"/dangling") {
		expect.Equal(t, exists(kept), true)
	}
}

func TestNothingIsDeletedWhileAFileInUseCannotBeFound(t *testing.T) {
	l := newLake(t, "sqlite", nil)
	l.age()
	file := l.files(".parquet")[0]
	expect.NoError(t, os.Rename(file, file+".renamed"))
	l.refuses(onlyOrphans, "no orphan is removed", "not found (1)", filepath.Base(file))
	l.refuses(onlyExpiry, "nothing is expired", filepath.Base(file))
	expect.Equal(t, len(l.table().Metadata().Snapshots()), 6)
	_, err := workertest.Detect(t, detect, l.setup(onlyOrphans))
	expect.Error(t, err, nil, "shop.eu.orders: no orphan is removed")
}

func TestACatalogThatLeavesSnapshotsOutLosesNoneOfTheirFiles(t *testing.T) {
	l := newLake(t, "rest", nil)
	l.maintain(map[string]any{"steps": []string{"compact"}})
	l.habits.onlyRefs = true
	history, last := l.history(), l.rows()
	l.age()
	expect.Equal(t, l.maintain(onlyOrphans), report{OrphansRemoved: 1})
	expect.Equal(t, l.maintain(map[string]any{"steps": []string{"expire_snapshots"}, "snapshots_to_keep": 3}), report{SnapshotsExpired: 4})
	l.wantHistory(history, last)

	l.habits.hidesFile = true
	l.age()
	l.refuses(onlyOrphans, "no file is deleted", "all snapshots")
	l.refuses(onlyExpiry, "no file is deleted")
}

func TestAnExpiryThatTheCatalogOnlyClaimsDeletesNothing(t *testing.T) {
	l := newLake(t, "rest", nil)
	l.maintain(map[string]any{"steps": []string{"compact"}})
	l.habits.keepsSnapshots = true
	history := l.history()
	l.refuses(onlyExpiry, "still has the snapshot")
	l.wantHistory(history, nil)
}

func TestFilesThatOtherTablesUseOutlastAnExpiry(t *testing.T) {
	l, twin, clone := newLake(t, "sqlite", nil), table.Identifier{"shop", "twin"}, table.Identifier{"shop", "clone"}
	files := l.files(".parquet")
	borrow := func(id table.Identifier, file string, options ...catalog.CreateTableOpt) {
		transaction := expect.Must(l.catalog.CreateTable(t.Context(), id, schema, options...)).NewTransaction()
		expect.NoError(t, transaction.AddFiles(t.Context(), []string{file}, nil, false))
		expect.Must(transaction.Commit(t.Context()))
	}
	borrow(clone, files[0], catalog.WithProperties(iceberg.Properties{table.GCEnabledKey: "false"}))
	l.age()
	l.maintain(nil)
	l.maintain(nil)
	expect.Equal(t, exists(files[0]) && !exists(files[1]), true)

	for range 6 {
		l.append()
	}
	shared := slices.DeleteFunc(l.files(".parquet"), func(file string) bool { return file == files[0] })[0]
	borrow(twin, shared, catalog.WithLocation(l.table().Location()+"/twin"))
	l.age()
	expect.Contains(t, l.maintain(nil).HeldBack, "the table shop.twin shares the location")
	expect.Equal(t, exists(shared), true)
}

func TestAFileThatWasAddedFromElsewhereIsNotOursToDelete(t *testing.T) {
	l, outside := newLake(t, "sqlite", nil), filepath.Join(t.TempDir(), "theirs.parquet")
	expect.NoError(t, os.WriteFile(outside, expect.Must(os.ReadFile(l.files(".parquet")[0])), 0o600))
	transaction := l.table().NewTransaction()
	expect.NoError(t, transaction.AddFiles(t.Context(), []string{outside}, nil, false))
	expect.Must(transaction.Commit(t.Context()))
	l.age()
	expect.Equal(t, l.maintain(onlyOrphans).OrphansRemoved, 1)
	expect.Equal(t, l.maintain(nil).FilesCompacted, 13)
	expect.Equal(t, exists(outside), true)
}

func TestATableOfAnotherCatalogInTheLocationKeepsItsFiles(t *testing.T) {
	for name, test := range map[string]struct{ from, to, place string }{
		"nested": {"", "", "/inner/metadata/v1.metadata.json"},
		"beside": {`"table-uuid":"........`, `"table-uuid":"00000000`, "/metadata/other.metadata.json"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLake(t, "sqlite", nil)
			metadata := regexp.MustCompile(test.from).ReplaceAll(expect.Must(os.ReadFile(plain(l.table().MetadataLocation()))), []byte(test.to))
			expect.NoError(t, literalFS{}.WriteFile(l.location()+test.place, metadata))
			orphan := l.age()
			expect.NoError(t, os.Chtimes(l.location()+test.place, time.Time{}, time.Now()))
			var log strings.Builder
			setup := l.setup(onlyOrphans)
			setup.RunLog = &log
			expect.Equal(t, len(expect.Must(workertest.Detect(t, detect, setup))), 0)
			expect.Contains(t, log.String(), "shop.eu.orders: no orphan is removed", test.place)
			expect.Contains(t, l.maintain(onlyOrphans).HeldBack, test.place)
			expect.Equal(t, exists(orphan), true)
		})
	}
}

func TestATableThatHasGoneOnUnderAnotherCatalogIsLeftAlone(t *testing.T) {
	for _, version := range []string{"1", "2"} {
		l := newLake(t, "sqlite", iceberg.Properties{"format-version": version, table.MetadataPreviousVersionsMaxKey: "2"})
		moved := &lake{t: t, folder: t.TempDir(), nextID: 99}
		moved.config = map[string]any{"catalog": "sqlite", "location": moved.write("catalog.db", 0)}
		expect.NoError(t, os.WriteFile(moved.folder+"/catalog.db", expect.Must(os.ReadFile(l.folder+"/catalog.db")), 0o600))
		moved.catalog = moved.open().catalog
		wantHeldBack := func() {
			t.Helper()
			l.age()
			result := l.maintain(nil)
			expect.Contains(t, result.HeldBack, "a later version that this catalog does not know")
			expect.Equal(t, result, report{HeldBack: result.HeldBack})
			expect.Equal(t, l.proposals(nil), 0)
		}
		moved.append()
		wantHeldBack()

		// Now that looks like a commit that lost a race, until it is built on.
		l.append()
		expect.Equal(t, l.maintain(map[string]any{"dry_run": true}).HeldBack, "")
		moved.append()
		wantHeldBack()
		expect.Equal(t, len(moved.rows()), 24)
	}
}

func TestACommitThatLosesARaceIsRetriedInEveryCatalog(t *testing.T) {
	for _, kind := range []string{"sqlite", "directory"} {
		l := newLake(t, kind, nil)
		u, raced := l.open(), false
		expect.NoError(t, u.retryConflicts(t.Context(), orders, func(stale *table.Table) error {
			if !raced {
				l.append()
			}
			raced = true
			return rewriteManifests(t.Context(), u, stale)
		}))
		expect.Equal(t, u.report.ManifestsRewritten, 7)
	}
}

func TestATagThatIsMadeDuringAnExpiryKeepsItsSnapshot(t *testing.T) {
	for _, kind := range []string{"sqlite", "directory", "rest"} {
		l := newLake(t, kind, nil)
		l.maintain(map[string]any{"steps": []string{"compact"}})
		u, first := l.open(), l.table().Metadata().Snapshots()[0].SnapshotID
		stale := expect.Must(u.load(t.Context(), orders))
		_, _, err := l.catalog.CommitTable(t.Context(), orders, nil, []table.Update{table.NewSetSnapshotRefUpdate("audit", first, table.TagRef, -1, -1, -1)})
		expect.NoError(t, err)
		expect.Error(t, expireSnapshots(t.Context(), u, stale), errConflict)
		l.wantRows([]string{"0mon", "1mon", "2tue"}, table.WithSnapshotID(first))
	}
}

func TestAVeryLongValueHidesNoRowFromAFilter(t *testing.T) {
	l := newLake(t, "sqlite", iceberg.Properties{table.ParquetRowGroupLimitKey: "2"})
	transaction := l.table().NewTransaction()
	expect.NoError(t, transaction.UpdateSpec(true).RemoveField("day").Commit())
	expect.Must(transaction.Commit(t.Context()))
	for _, days := range [][2]string{{"m1", "m2"}, {"m3", "m4"}, {strings.Repeat("z", 9000), "zebra"}} {
		l.appendJSON(fmt.Sprintf(`[{"id": 1, "day": %q}, {"id": 2, "day": %q}]`, days[0], days[1]))
	}
	expect.Equal(t, l.maintain(map[string]any{"min_small_files": 2}).FilesCompacted, 15)
	files := expect.Must(l.table().Scan(table.WithRowFilter(iceberg.EqualTo(iceberg.Reference("day"), "zebra"))).PlanFiles(t.Context()))
	expect.Equal(t, len(files) == 1 && files[0].File.Count() == 6, true)
}

func TestFilesFromBeforeAPartitionFieldWasAddedAreCompacted(t *testing.T) {
	l := newLake(t, "sqlite", nil)
	transaction := l.table().NewTransaction()
	expect.NoError(t, transaction.UpdateSpec(true).AddField("id", iceberg.BucketTransform{NumBuckets: 2}, "bucket").Commit())
	expect.Must(transaction.Commit(t.Context()))
	rows := l.rows()
	expect.Equal(t, l.maintain(nil).FilesWritten, 2)
	l.wantRows(rows)
	expect.Equal(t, l.proposals(nil), 0)
}

func TestACompactionThatWouldChangeRowsIsNotCommitted(t *testing.T) {
	l := newLake(t, "sqlite", nil)
	u := l.open()
	base := expect.Must(u.load(t.Context(), orders))
	tasks := expect.Must(u.planCompaction(t.Context(), base))[0].Tasks
	expect.Must(compareRows(t.Context(), base, tasks[:2], []iceberg.DataFile{tasks[1].File, tasks[0].File}))
	_, err := compareRows(t.Context(), base, tasks[:2], []iceberg.DataFile{tasks[1].File, tasks[2].File})
	expect.Error(t, err, nil, "differ")

	// A file has been replaced by a shorter one.
	long, short := expect.Must(filepath.Glob(l.location()+"/data/day=mon/*")), expect.Must(filepath.Glob(l.location()+"/data/day=tue/*"))
	expect.NoError(t, os.WriteFile(long[0], expect.Must(os.ReadFile(short[0])), 0o600))
	outcome := workertest.Run(t, maintain, payload{orders}, l.setup(nil))
	expect.Error(t, outcome.Err, nil, "compact: all was done but for some partitions (1)", "day=mon")
	expect.Contains(t, outcome.Log, "small files: 6", "old snapshots: 6")
	expect.Equal(t, fmt.Sprint(expect.Must(filepath.Glob(l.location()+"/data/day=mon/*"))), fmt.Sprint(long))

	files := func(deletes string) map[string]liveFile { return map[string]liveFile{"a": {"p", deletes, 3, 0}} }
	expect.NoError(t, compareFiles(files("d"), files("d"), nil))
	expect.Error(t, compareFiles(files("d"), files(""), nil), nil, "change the rows that a gives")
	expect.Error(t, compareFiles(files(""), nil, nil), nil, "change the rows that a gives")
	expect.Error(t, compareFiles(nil, files(""), nil), nil, "change the rows that a gives")
}

func TestDeletedRowsStayDeletedInEachFormatVersion(t *testing.T) {
	for _, version := range []string{"1", "2", "3"} {
		properties := iceberg.Properties{"format-version": version}
		if version != "1" {
			properties["write.delete.mode"] = "merge-on-read"
		}
		l := newLake(t, "sqlite", properties)
		// One file of deletions names rows of several data files, which end up in different groups.
		expect.Must(l.table().Delete(t.Context(), iceberg.IsIn[int64](iceberg.Reference("id"), 0, 3, 6, 9, 12, 15), nil))
		rows, size := l.rows(), expect.Must(os.Stat(l.files(".parquet")[0])).Size()
		l.maintain(map[string]any{"steps": []string{"rewrite_manifests"}})
		u := l.open()
		u.config["target_file_size"] = fmt.Append(nil, size*5/2)
		base := expect.Must(u.load(t.Context(), orders))
		expect.Must(u.compactGroups(t.Context(), base, expect.Must(u.planCompaction(t.Context(), base))[:1]))
		l.wantRows(rows)
		expect.Equal(t, l.maintain(map[string]any{"target_file_size": size * 9 / 2, "min_small_files": 2}).FilesCompacted > 0, true)
		l.wantRows(rows)
	}
}

func TestLocationsAreMatchedUnderEveryReading(t *testing.T) {
	for _, same := range [][2]string{
		{"file:///a/S%C3%A3o+P/f", "/a/São P/f"}, {"file:/a//b/../f", "file://localhost/a/f"}, {"s3a://b/k%2Fl/f", "s3://b/k/l/f"}, {"/a/100%/f?x#y", "file:///a/100%/f?x#y"},
	} {
		used := newUsage()
		used.add(nil, same[0], true)
		expect.Equal(t, used.keeps(storedFile{name: same[1]}), true)
		expect.Equal(t, used.keeps(storedFile{name: same[1] + "2"}), false)
	}
	expect.Equal(t, within("s3://b/orders2/f", "s3://b/orders"), false)
	expect.Equal(t, within("s3a://b/orders/f", "s3://b/orders/"), true)
}

func FuzzReadings(f *testing.F) {
	f.Add("S%C3%A3o+Paulo")
	f.Fuzz(func(t *testing.T, partition string) {
		used, path := newUsage(), "/lake/p="+partition+"/f"
		used.add(nil, "file://"+path, true)
		expect.Equal(t, used.keeps(storedFile{name: filepath.Clean(path)}), true)
	})
}
