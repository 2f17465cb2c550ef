package iceberg

import (
	"bytes"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/iceberg-go"
)

// A manifest has the least and the greatest value of each column of a file, by which queries skip
// files. iceberg-go v0.7.0 leaves out of those any row group that has a very long value.

// extremes has, by field id, what has been seen of the columns of text and bytes.
type extremes map[int]*extreme

type extreme struct{ least, greatest []byte }

func (e extremes) add(fields []iceberg.NestedField, columns []arrow.Array) {
	for i, field := range fields {
		switch column := columns[i].(type) {
		case *array.Struct:
			var members []arrow.Array
			for m := range column.NumField() {
				members = append(members, column.Field(m))
			}
			if nested, is := field.Type.(*iceberg.StructType); is && len(nested.FieldList) == len(members) {
				e.add(nested.FieldList, members)
			}
		case interface{ Value(int) string }:
			e.addValues(field.ID, columns[i], func(row int) []byte { return []byte(column.Value(row)) })
		case interface{ Value(int) []byte }:
			e.addValues(field.ID, columns[i], column.Value)
		}
	}
}

func (e extremes) addValues(id int, column arrow.Array, valueAt func(int) []byte) {
	for row := range column.Len() {
		if column.IsNull(row) {
			continue
		}
		switch value, seen := valueAt(row), e[id]; {
		case seen == nil:
			e[id] = &extreme{bytes.Clone(value), bytes.Clone(value)}
		case bytes.Compare(value, seen.least) < 0:
			seen.least = bytes.Clone(value)
		case bytes.Compare(value, seen.greatest) > 0:
			seen.greatest = bytes.Clone(value)
		}
	}
}

// outside returns the fields whose bounds in a manifest would hide some of a file's rows.
func (e extremes) outside(file iceberg.DataFile) (ids []int) {
	lower, upper := file.LowerBoundValues(), file.UpperBoundValues()
	for id, seen := range e {
		if bound, has := upper[id]; has && bytes.Compare(seen.greatest, bound) > 0 || bytes.Compare(seen.least, lower[id]) < 0 {
			ids = append(ids, id)
		}
	}
	return ids
}
