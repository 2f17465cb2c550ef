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

func digestOf(ctx context.Context, t *table.Table, tasks []table.FileScanTask) (d digest, err error) {
	if len(tasks) == 0 {
		return d, nil
	}
	_, batches, err := t.Scan().ReadTasks(ctx, tasks)
	if err != nil {
		return d, err
	}
	for batch, err := range batches {
		if err != nil {
			return d, err
		}
		d.add(batch)
		batch.Release()
	}
	return d, context.Cause(ctx)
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

// compareRows reads new files back. They must have the rows of the old ones, and as many as those files' writers recorded.
func compareRows(ctx context.Context, t *table.Table, old []table.FileScanTask, written []iceberg.DataFile) error {
	var tasks []table.FileScanTask
	var recorded int64
	for _, file := range written {
		tasks, recorded = append(tasks, table.FileScanTask{File: file, Length: file.FileSizeBytes()}), recorded+file.Count()
	}
	before, err := digestOf(ctx, t, old)
	if err != nil {
		return err
	}
	after, err := digestOf(ctx, t, tasks)
	if err != nil {
		return fmt.Errorf("reading the new files back: %w", err)
	}
	if least, most := rowBounds(old); before.rows < least || before.rows > most {
		return fmt.Errorf("%d rows were read from files such as %s, and the manifests say that they have %d", before.rows, old[0].File.FilePath(), most)
	}
	if before != after || after.rows != recorded {
		return fmt.Errorf("the %d rows of the new files differ from the %d of the old ones, such as %s", after.rows, before.rows, old[0].File.FilePath())
	}
	return nil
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
