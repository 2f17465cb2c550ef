package iceberg

import (
	"context"
	"errors"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
	"github.com/apache/iceberg-go/table/compaction"
)

// writeGroup makes new files of a group's rows, and reads them back. With an error it may still return files.
func (u *upkeep) writeGroup(ctx context.Context, t *table.Table, group compaction.Group) (result table.CompactionGroupResult, err error) {
	const tries = 3
	noBounds := iceberg.Properties{}
	for range tries {
		discard(ctx, t, result.NewDataFiles)
		view, err := viewFor(t, group.Tasks[0].File.SpecID(), noBounds)
		if err != nil {
			return result, err
		}
		result, err = table.ExecuteCompactionGroup(ctx, view,
			table.CompactionTaskGroup{PartitionKey: group.PartitionKey, Tasks: group.Tasks, TotalSizeBytes: group.TotalSizeBytes},
			table.WithCompactionTargetFileSize(u.config.Int("target_file_size")))
		if err != nil {
			return result, err
		}
		badBounds, err := compareRows(ctx, t, group.Tasks, result.NewDataFiles)
		if err != nil || len(badBounds) == 0 {
			return result, err
		}
		for _, id := range badBounds {
			name, _ := t.Schema().FindColumnName(id)
			noBounds[table.MetricsModeColumnConfPrefix+"."+name] = "none"
		}
	}
	return result, errors.New("the bounds of a column in the new files would hide rows from queries")
}

// viewFor returns the table as a writer should see it. Rows keep the partition spec that they have, so that their new partition can be checked.
func viewFor(t *table.Table, specID int32, properties iceberg.Properties) (*table.Table, error) {
	builder, err := table.MetadataBuilderFromBase(t.Metadata(), "")
	if err != nil {
		return nil, err
	}
	if err := errors.Join(builder.SetDefaultSpecID(int(specID)), builder.SetProperties(properties)); err != nil {
		return nil, err
	}
	metadata, err := builder.Build()
	if err != nil {
		return nil, err
	}
	return table.New(t.Identifier(), metadata, t.MetadataLocation(), t.FS, nil), nil
}

// discard is for files that this job has written, and has never sent to the catalog. One that stays becomes an orphan.
func discard(ctx context.Context, t *table.Table, files []iceberg.DataFile) {
	if storage, err := t.FS(ctx); err == nil {
		for _, file := range files {
			_ = storage.Remove(file.FilePath())
		}
	}
}
