package iceberg

import (
	"context"
	"errors"
	"fmt"
	"slices"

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
	return table.New(id, t.Metadata(), t.MetadataLocation(), storage, singleTry{u.catalog}), nil
}

// withAllSnapshots is for steps that delete. A REST catalog may leave out the snapshots
// that have no tag or branch, whatever it is asked for, so they come from the metadata file.
func (u *upkeep) withAllSnapshots(ctx context.Context, t *table.Table) (*table.Table, error) {
	if u.config.String("catalog") != "rest" {
		return t, nil
	}
	stored, err := table.NewFromLocation(ctx, t.Identifier(), t.MetadataLocation(), t.FS, singleTry{u.catalog})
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

// singleTry hides a conflict from iceberg-go. If a table's properties ask for retries,
// that would apply the change to a table that it has not been checked against.
type singleTry struct{ table.CatalogIO }

func (c singleTry) CommitTable(ctx context.Context, id table.Identifier, requirements []table.Requirement, updates []table.Update) (table.Metadata, string, error) {
	metadata, location, err := c.CatalogIO.CommitTable(ctx, id, requirements, updates)
	if errors.Is(err, table.ErrCommitFailed) {
		err = fmt.Errorf("%w: %s", errConflict, err.Error())
	}
	return metadata, location, err
}
