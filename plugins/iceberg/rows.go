package iceberg

import (
	"context"
	"fmt"
	"hash/maphash"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
)

// A digest stands for some rows, in whatever order.
type digest struct {
	rows int64
	sum  uint64
}

var digestSeed = maphash.MakeSeed()

// addFiles also gives each batch to see.
func (d *digest) addFiles(ctx context.Context, t *table.Table, tasks []table.FileScanTask, see func(arrow.RecordBatch)) error {
	_, batches, err := t.Scan().ReadTasks(ctx, tasks)
	if err != nil {
		return err
	}
	for batch, err := range batches {
		if err != nil {
			return err
		}
		d.add(batch)
		see(batch)
		batch.Release()
	}
	return context.Cause(ctx)
}

func (d *digest) add(batch arrow.RecordBatch) {
	type step struct {
		before uint64
		null   bool
		value  string
	}
	for row := range int(batch.NumRows()) {
		var hash uint64
		for _, column := range batch.Columns() {
			hash = maphash.Comparable(digestSeed, step{hash, column.IsNull(row), column.ValueStr(row)})
		}
		d.rows, d.sum = d.rows+1, d.sum+hash
	}
}

// compareRows reads new files back. They must have the rows of the old ones, and as many as those
// files' writers recorded. It returns the fields whose recorded bounds would hide some rows.
func compareRows(ctx context.Context, t *table.Table, old []table.FileScanTask, written []iceberg.DataFile) (badBounds []int, err error) {
	var before, after digest
	if err := before.addFiles(ctx, t, old, func(arrow.RecordBatch) {}); err != nil {
		return nil, err
	}
	if least, most := rowBounds(old); before.rows < least || before.rows > most {
		return nil, fmt.Errorf("%d rows were read, and the manifests say that there are %d", before.rows, most)
	}
	var recorded int64
	for _, file := range written {
		seen := extremes{}
		err := after.addFiles(ctx, t, []table.FileScanTask{{File: file, Length: file.FileSizeBytes()}}, func(batch arrow.RecordBatch) { seen.add(t.Schema().Fields(), batch.Columns()) })
		if err != nil {
			return nil, fmt.Errorf("reading the new files back: %w", err)
		}
		recorded, badBounds = recorded+file.Count(), append(badBounds, seen.outside(file)...)
	}
	if before != after || after.rows != recorded {
		return nil, fmt.Errorf("the %d rows of the new files differ from the %d of the old ones", after.rows, before.rows)
	}
	return badBounds, nil
}

// rowBounds go by the manifests alone. They are one number unless rows have been deleted.
func rowBounds(tasks []table.FileScanTask) (least, most int64) {
	for _, task := range tasks {
		left := task.File.Count()
		for _, deletes := range deletesOf(task) {
			left -= deletes.Count()
		}
		if most += task.File.Count(); len(task.EqualityDeleteFiles) == 0 {
			least += max(left, 0)
		}
	}
	return least, most
}
