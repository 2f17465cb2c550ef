package iceberg

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/apache/iceberg-go"
	iceio "github.com/apache/iceberg-go/io"
	"github.com/apache/iceberg-go/table"

	"github.com/muster/muster/worker"
)

// load refuses a table in a folder that has been copied, or is reached by another path. Its
// metadata names the first folder's files, of which the live ones would look like orphans.
func (u *upkeep) load(ctx context.Context, id table.Identifier) (*table.Table, error) {
	t, err := u.catalog.LoadTable(ctx, id)
	if err != nil {
		return nil, err
	}
	if u.config.String("catalog") == "directory" && !within(t.MetadataLocation(), t.Location()) {
		return nil, worker.NoRetry(fmt.Errorf("it was found at %s, but its metadata says that it is at %s: set config.location to the path that its writers use", t.MetadataLocation(), t.Location()))
	}
	storage := t.FS
	if isLocal(t.Location()) {
		local := &localFiles{}
		storage = func(context.Context) (iceio.IO, error) { return local, nil }
	}
	return table.New(id, t.Metadata(), t.MetadataLocation(), storage, u.committerFrom(t)), nil
}

// withAllSnapshots is for steps that delete. A REST catalog may leave out the snapshots
// that have no tag or branch, whatever it is asked for, so they come from the metadata file.
func (u *upkeep) withAllSnapshots(ctx context.Context, t *table.Table) (*table.Table, error) {
	if u.config.String("catalog") != "rest" {
		return t, nil
	}
	stored, err := table.NewFromLocation(ctx, t.Identifier(), t.MetadataLocation(), t.FS, u.committerFrom(t))
	if err != nil {
		return nil, fmt.Errorf("no file is deleted, since only %q can show that the catalog has given all snapshots: %w", t.MetadataLocation(), err)
	}
	switch {
	case hasSnapshotsOf(t, stored):
		return t, nil
	case hasSnapshotsOf(stored, t):
		return stored, nil
	}
	return nil, fmt.Errorf("no file is deleted, since the catalog and %s have different snapshots", t.MetadataLocation())
}

func hasSnapshotsOf(t, other *table.Table) bool {
	return !slices.ContainsFunc(other.Metadata().Snapshots(), func(s table.Snapshot) bool { return t.SnapshotByID(s.SnapshotID) == nil })
}

func (u *upkeep) loadAllSnapshots(ctx context.Context, id table.Identifier) (*table.Table, error) {
	t, err := u.load(ctx, id)
	if err != nil {
		return nil, err
	}
	return u.withAllSnapshots(ctx, t)
}

// whyNotKeepSchemas is for a default value that iceberg-go has rounded, as it reads every number as a float.
func whyNotKeepSchemas(t *table.Table) string {
	const largestExact = 1 << 53
	fields, _ := iceberg.IndexByID(t.Schema()) // A schema that has been loaded can be walked.
	for _, field := range fields {
		for _, value := range []any{field.InitialDefault, field.WriteDefault} {
			if number, is := value.(float64); is && field.Type.Equals(iceberg.PrimitiveTypes.Int64) && math.Abs(number) >= largestExact {
				return fmt.Sprintf("iceberg-go would round the default value of the column %s", field.Name)
			}
		}
	}
	return ""
}
