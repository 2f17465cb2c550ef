package iceberg

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/apache/iceberg-go"
	iceio "github.com/apache/iceberg-go/io"
	"github.com/apache/iceberg-go/table"
	"github.com/twmb/avro/ocf"
)

// A manifest list has the least and the greatest partition value of each manifest. Where
// that is the empty text, iceberg-go v0.7.0 writes no value. To readers that means that
// all are null, so a query with a filter on the partition passes over the manifest's rows.

// mendBounds rewrites the manifest list of a snapshot that is not yet committed, if it has that fault.
func mendBounds(ctx context.Context, staged *table.Table) error {
	storage, err := staged.FS(ctx)
	if err != nil {
		return err
	}
	lost, err := lostBounds(storage, staged)
	if err != nil || len(lost) == 0 {
		return err
	}
	if err := writeEmptyBounds(storage, staged.CurrentSnapshot().ManifestList, lost); err != nil {
		return fmt.Errorf("mending the partition bounds in the manifest list: %w", err)
	}
	if lost, err = lostBounds(storage, staged); err == nil && len(lost) > 0 {
		return errors.New("the manifest list would hide the partitions whose value is empty")
	}
	return err
}

// lostBounds returns, by manifest, the positions of the partition fields that lack a bound though they have an empty value.
func lostBounds(storage iceio.IO, t *table.Table) (map[string][]int, error) {
	manifests, err := t.CurrentSnapshot().Manifests(storage)
	lost := map[string][]int{}
	for _, manifest := range manifests {
		spec := t.Metadata().PartitionSpecByID(int(manifest.PartitionSpecID()))
		for position, summary := range manifest.Partitions() {
			if summary.LowerBound != nil && summary.UpperBound != nil || spec == nil || position >= spec.NumFields() {
				continue
			}
			if found, err := hasEmptyValue(storage, manifest, spec.Field(position).FieldID); err != nil {
				return nil, err
			} else if found {
				lost[manifest.FilePath()] = append(lost[manifest.FilePath()], position)
			}
		}
	}
	return lost, err
}

func hasEmptyValue(storage iceio.IO, manifest iceberg.ManifestFile, fieldID int) (bool, error) {
	for entry, err := range manifest.Entries(storage, false) {
		if err != nil {
			return false, err
		}
		value := entry.DataFile().Partition()[fieldID]
		if binary, is := value.([]byte); is && len(binary) == 0 || value == "" {
			return true, nil
		}
	}
	return false, nil
}

// writeEmptyBounds works on plain Avro records, since iceberg-go cannot write all that it reads.
func writeEmptyBounds(storage iceio.IO, manifestList string, lost map[string][]int) error {
	writable, is := storage.(iceio.WriteFileIO)
	if !is {
		return errors.New("its storage cannot write")
	}
	file, err := storage.Open(manifestList)
	if err != nil {
		return err
	}
	defer file.Close()
	reader, err := ocf.NewReader(file)
	if err != nil {
		return err
	}
	defer reader.Close()
	header := maps.Clone(reader.Metadata())
	maps.DeleteFunc(header, func(key string, _ []byte) bool { return strings.HasPrefix(key, "avro.") })
	var mended bytes.Buffer
	writer, err := ocf.NewWriter(&mended, reader.Schema(), ocf.WithMetadata(header), ocf.WithCodec(ocf.DeflateCodec(-1)))
	for err == nil {
		var record map[string]any
		if err = reader.Decode(&record); err == nil {
			path, _ := record["manifest_path"].(string)
			setEmptyBounds(record, lost[path])
			err = writer.Encode(record)
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	if err := writer.Close(); err != nil {
		return err
	}
	return writable.WriteFile(manifestList, mended.Bytes())
}

func setEmptyBounds(record map[string]any, positions []int) {
	summaries, _ := record["partitions"].([]any)
	for position, summary := range summaries {
		fields, _ := summary.(map[string]any)
		for _, bound := range []string{"lower_bound", "upper_bound"} {
			if value, has := fields[bound]; has && value == nil && slices.Contains(positions, position) {
				fields[bound] = []byte{}
			}
		}
	}
}
