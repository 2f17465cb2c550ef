package iceberg

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/apache/iceberg-go/catalog"
	"github.com/apache/iceberg-go/catalog/rest"
	"github.com/apache/iceberg-go/table"
)

// A neighbour is a table of the same catalog.
type neighbour struct {
	id      table.Identifier
	folders []string
	// borrows is so for one with gc.enabled=false, such as a clone, whose files may lie in any table's folder.
	borrows bool
	// hidden is the error for one that this worker may not see, or whose metadata has gone.
	hidden error
}

// realFolders has a table's folders, and where those that are links lead.
func realFolders(t *table.Table) []string {
	folders := foldersOf(t)
	for _, folder := range folders {
		for _, reading := range readings(folder) {
			if target, err := filepath.EvalSymlinks(reading); err == nil && isLocal(folder) {
				folders = append(folders, filepath.ToSlash(target))
			}
		}
	}
	return folders
}

func (n neighbour) overlaps(folders []string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return withinAny(folder, n.folders) }) ||
		slices.ContainsFunc(n.folders, func(folder string) bool { return withinAny(folder, folders) })
}

// neighboursOf loads the catalog's tables once for each job or detection.
func (u *upkeep) neighboursOf(ctx context.Context, t *table.Table) ([]neighbour, error) {
	if u.tables == nil {
		ids, err := u.listTables(ctx)
		if err != nil {
			return nil, err
		}
		tables := []neighbour{}
		for _, id := range ids {
			other, err := u.catalog.LoadTable(ctx, id)
			if err == nil {
				tables = append(tables, neighbour{id: id, folders: realFolders(other), borrows: !ownsItsFiles(other)})
				continue
			}
			if err = fmt.Errorf("looking whether %s shares the location: %w", nameOf(id), err); errors.Is(err, rest.ErrForbidden) || errors.Is(err, fs.ErrNotExist) {
				tables = append(tables, neighbour{id: id, hidden: err})
			} else if !errors.Is(err, catalog.ErrNoSuchTable) {
				return nil, err
			}
		}
		u.tables = tables
	}
	return slices.DeleteFunc(slices.Clone(u.tables), func(n neighbour) bool { return slices.Equal(n.id, t.Identifier()) }), nil
}

// keepForNeighbours adds the files of the tables that may have some in this one's folders.
func (u *upkeep) keepForNeighbours(ctx context.Context, t *table.Table, used *usage) error {
	neighbours, err := u.neighboursOf(ctx, t)
	folders := realFolders(t)
	for _, n := range neighbours {
		if !n.borrows && !n.overlaps(folders) {
			continue
		}
		other, err := u.loadAllSnapshots(ctx, n.id)
		if err == nil {
			err = used.addTable(ctx, other, false)
		}
		if err != nil && !errors.Is(err, catalog.ErrNoSuchTable) {
			return fmt.Errorf("looking whether %s uses the same files: %w", nameOf(n.id), err)
		}
	}
	return err
}

// whoShares names another table that writes to this one's location, whose files would look like orphans.
func (u *upkeep) whoShares(ctx context.Context, t *table.Table, unused []storedFile) (string, error) {
	neighbours, err := u.neighboursOf(ctx, t)
	if err != nil {
		return "", err
	}
	folders := realFolders(t)
	for _, n := range neighbours {
		if n.hidden != nil {
			return "", n.hidden
		}
		if n.overlaps(folders) {
			return "the table " + nameOf(n.id), nil
		}
	}
	for _, file := range unused {
		if isMetadata(file) && within(file.name, t.Location()) && !withinAny(file.name, metadataFolders(t)) {
			return "the table of " + file.name, nil
		}
	}
	found, err := u.findStrangers(ctx, t)
	if found.otherTable != "" {
		return "the table of " + found.otherTable, err
	}
	return "", err
}
