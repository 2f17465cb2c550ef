package iceberg

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
)

// A liveFile is all that decides which rows a data file gives to a reader.
type liveFile struct {
	partition, deletes string
	rows, firstRowID   int64
}

func liveFiles(ctx context.Context, t *table.Table) (map[string]liveFile, error) {
	tasks, err := t.Scan().PlanFiles(ctx)
	files := make(map[string]liveFile, len(tasks))
	for _, task := range tasks {
		var deletes []string
		for _, file := range deletesOf(task) {
			deletes = append(deletes, file.FilePath())
		}
		slices.Sort(deletes)
		file := liveFile{partition: partitionOf(task.File), rows: task.File.Count()}
		if len(deletes) > 0 {
			file.deletes = fmt.Sprintf("%q", deletes)
		}
		if task.FirstRowID != nil {
			file.firstRowID = *task.FirstRowID
		}
		files[task.File.FilePath()] = file
	}
	return files, err
}

func deletesOf(task table.FileScanTask) []iceberg.DataFile {
	return slices.Concat(task.DeleteFiles, task.EqualityDeleteFiles, task.DeletionVectorFiles)
}

// commitRewrite commits a change that must leave every row as it is. The rows of the groups' files have been compared already.
func (u *upkeep) commitRewrite(ctx context.Context, t *table.Table, transaction *table.Transaction, groups []table.CompactionGroupResult) (*table.Table, error) {
	staged, err := transaction.StagedTable()
	if err != nil {
		return nil, err
	}
	if err := mendBounds(ctx, staged.Table); err != nil {
		return nil, err
	}
	before, err := liveFiles(ctx, t)
	if err != nil {
		return nil, err
	}
	after, err := liveFiles(ctx, staged.Table)
	if err != nil {
		return nil, err
	}
	if err := compareFiles(before, after, groups); err != nil {
		return nil, fmt.Errorf("nothing was committed, since %w", err)
	}
	if _, err := transaction.Commit(ctx); err != nil {
		return nil, err
	}
	want := staged.CurrentSnapshot()
	if t, err = u.load(ctx, t.Identifier()); err == nil && t.SnapshotByID(want.SnapshotID) == nil {
		t, err = u.withAllSnapshots(ctx, t)
	}
	if err != nil {
		return nil, err
	}
	if got := t.SnapshotByID(want.SnapshotID); got == nil || got.ManifestList != want.ManifestList {
		return nil, fmt.Errorf("the catalog accepted the snapshot %d, and does not have it", want.SnapshotID)
	}
	return t, nil
}

// A badGroup is the error for one that must be left out of a commit.
type badGroup struct {
	position int
	why      string
}

func (b badGroup) Error() string { return b.why }

// compareFiles returns an error unless the groups are the only difference. It empties the maps as it goes.
func compareFiles(before, after map[string]liveFile, groups []table.CompactionGroupResult) error {
	for i, group := range groups {
		partition := partitionOf(group.OldDataFiles[0])
		for _, old := range group.OldDataFiles {
			delete(before, old.FilePath())
		}
		for _, written := range group.NewDataFiles {
			file, found := after[written.FilePath()]
			switch {
			case !found || file.deletes != "":
				return badGroup{i, "rows of the new files would be missing"}
			case !isLocal(written.FilePath()) && strings.Contains(written.FilePath(), "../"):
				return badGroup{i, "iceberg-go has stored the new files under another key, where other engines would not find them"}
			case file.partition != partition:
				return badGroup{i, "iceberg-go would put the rows in another partition, or has lost the values that only the partition has"}
			}
			delete(after, written.FilePath())
		}
	}
	for _, path := range slices.Concat(slices.Sorted(maps.Keys(before)), slices.Sorted(maps.Keys(after))) {
		if was, is := before[path], after[path]; was != is {
			return fmt.Errorf("it would change the rows that %s gives, from %+v to %+v", path, was, is)
		}
	}
	return nil
}
