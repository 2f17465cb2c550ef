package iceberg

import (
	"context"
	"fmt"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/apache/iceberg-go/table"
)

// Tables of other catalogs show only by their metadata files.

// strangers names such files in a table's metadata folder. Either may be empty.
type strangers struct {
	// otherTable is of a different table. laterVersion is of this one, which has gone on under another catalog.
	otherTable, laterVersion string
}

func isMetadata(file storedFile) bool {
	return strings.Contains(path.Base(file.name), ".metadata.json")
}

func metadataFolders(t *table.Table) []string {
	folders := []string{t.Location() + "/metadata"}
	if own := t.Properties()[table.WriteMetadataPathKey]; own != "" && !withinAny(own, folders) {
		folders = append(folders, own)
	}
	return folders
}

// findStrangers looks once for each job, or each table of a detection.
func (u *upkeep) findStrangers(ctx context.Context, t *table.Table) (strangers, error) {
	if u.strangers != nil {
		return *u.strangers, nil
	}
	listed, err := listFolders(ctx, t, metadataFolders(t))
	if err != nil {
		return strangers{}, err
	}
	// Each commit that was listed is known to the catalog by now, unless it failed or is under way.
	if t, err = u.load(ctx, t.Identifier()); err != nil {
		return strangers{}, err
	}
	own, since := ownVersions(ctx, t)
	var found strangers
	for _, file := range listed {
		if !isMetadata(file) || own.keeps(file) {
			continue
		}
		other, err := table.NewFromLocation(ctx, t.Identifier(), file.name, t.FS, nil)
		if err != nil {
			continue // It was cut short as it was written.
		}
		// A commit that failed is one step off a version that the table has since left behind.
		switch parent := parentOf(other); {
		case other.Metadata().TableUUID() != t.Metadata().TableUUID():
			if within(file.name, t.Location()) {
				found.otherTable = file.name
			}
		case parent == "" || other.Metadata().LastUpdatedMillis() <= since:
		case literalPath(parent) == literalPath(t.MetadataLocation()) || !own.keeps(storedFile{name: parent}):
			found.laterVersion = file.name
		}
	}
	u.strangers = &found
	return found, context.Cause(ctx)
}

func parentOf(t *table.Table) string {
	earlier := slices.Collect(t.Metadata().PreviousFiles())
	if len(earlier) == 0 {
		return ""
	}
	return earlier[len(earlier)-1].MetadataFile
}

// ownVersions follows a table's log back for as long as its files are there, and returns the time that it reached.
func ownVersions(ctx context.Context, t *table.Table) (own *usage, since int64) {
	own, since = newUsage(), math.MaxInt64
	own.add(nil, t.MetadataLocation(), false)
	for err := error(nil); err == nil; {
		oldest := ""
		since = min(since, t.Metadata().LastUpdatedMillis())
		for entry := range t.Metadata().PreviousFiles() {
			if since = min(since, entry.TimestampMs); own.add(nil, entry.MetadataFile, false) && oldest == "" {
				oldest = entry.MetadataFile
			}
		}
		if oldest == "" {
			break
		}
		t, err = table.NewFromLocation(ctx, t.Identifier(), oldest, t.FS, nil)
	}
	return own, since
}

// whyNotTouch is for a table whose catalog has been left behind. Its commits would hide that, and its expiry would delete the other's files.
func (u *upkeep) whyNotTouch(ctx context.Context, t *table.Table) (string, error) {
	if !ownsItsFiles(t) {
		return "", nil
	}
	found, err := u.findStrangers(ctx, t)
	if found.laterVersion == "" {
		return "", err
	}
	return fmt.Sprintf("%s is a later version that this catalog does not know; if no other catalog has the table, delete that file", found.laterVersion), err
}
