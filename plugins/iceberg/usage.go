package iceberg

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"

	iceio "github.com/apache/iceberg-go/io"
	"github.com/apache/iceberg-go/table"
)

// A usage is the files that tables refer to. Nothing is deleted that it keeps.
type usage struct {
	// needed has each reference as it is spelled, and whether a snapshot cannot be read without it.
	needed map[string]bool
	// paths has every reading of them.
	paths map[string]bool
	// onDisk has what those on a local disk lead to, through any link or spelling.
	onDisk map[fileStamp][]fs.FileInfo
	// unlistedNames are the last parts of those that lie elsewhere, which might be another name for here.
	unlistedNames map[string]bool
}

type fileStamp struct{ size, modified int64 }

func stampOf(info fs.FileInfo) fileStamp { return fileStamp{info.Size(), info.ModTime().UnixNano()} }

func newUsage() *usage {
	return &usage{needed: map[string]bool{}, paths: map[string]bool{}, onDisk: map[fileStamp][]fs.FileInfo{}, unlistedNames: map[string]bool{}}
}

// usageOf takes a table that has all its snapshots.
func usageOf(ctx context.Context, t *table.Table) (*usage, error) {
	used := newUsage()
	return used, used.addTable(ctx, t, true)
}

// addTable reads only the manifests that are new to it. The files of a table that is not our own are kept, and not looked for.
func (u *usage) addTable(ctx context.Context, t *table.Table, own bool) error {
	storage, err := t.FS(ctx)
	if err != nil {
		return err
	}
	u.add(storage, t.MetadataLocation(), false)
	u.add(storage, t.Location()+"/metadata/version-hint.text", false)
	for earlier := range t.Metadata().PreviousFiles() {
		u.add(storage, earlier.MetadataFile, false)
	}
	for file := range t.Metadata().Statistics() {
		u.add(storage, file.StatisticsPath, false)
	}
	for file := range t.Metadata().PartitionStatistics() {
		u.add(storage, file.StatisticsPath, false)
	}
	for _, snapshot := range t.Metadata().Snapshots() {
		if err := u.addSnapshot(ctx, storage, snapshot, own); err != nil {
			return fmt.Errorf("reading the snapshot %d: %w", snapshot.SnapshotID, err)
		}
	}
	return nil
}

func (u *usage) addSnapshot(ctx context.Context, storage iceio.IO, snapshot table.Snapshot, needed bool) error {
	if snapshot.ManifestList != "" && !u.add(storage, snapshot.ManifestList, needed) {
		return nil
	}
	manifests, err := snapshot.Manifests(storage)
	for _, manifest := range manifests {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if !u.add(storage, manifest.FilePath(), needed) {
			continue
		}
		const withoutDeleted = true
		for entry, err := range manifest.Entries(storage, withoutDeleted) {
			if err != nil {
				return fmt.Errorf("%s: %w", manifest.FilePath(), err)
			}
			u.add(storage, entry.DataFile().FilePath(), needed)
		}
	}
	return err
}

// add reports whether the reference is new, or newly needed.
func (u *usage) add(storage iceio.IO, location string, needed bool) bool {
	if was, known := u.needed[location]; location == "" || known && (was || !needed) {
		return false
	}
	u.needed[location] = needed
	for _, reading := range readings(location) {
		u.paths[reading] = true
		if _, local := storage.(*localFiles); !local {
			continue
		}
		if info, err := os.Stat(reading); err == nil {
			u.onDisk[stampOf(info)] = append(u.onDisk[stampOf(info)], info)
		}
	}
	return true
}

// keeps errs on the side of keeping.
func (u *usage) keeps(file storedFile) bool {
	if file.isLink() || slices.ContainsFunc(readings(file.name), func(reading string) bool { return u.paths[reading] || u.unlistedNames[path.Base(reading)] }) {
		return true
	}
	return file.info != nil && slices.ContainsFunc(u.onDisk[stampOf(file.info)], func(used fs.FileInfo) bool { return os.SameFile(used, file.info) })
}

// confirm returns an error unless every file that a snapshot needs is among those listed. One that
// a listing cannot have, as it lies outside the table's folders or behind a link, must open.
func (u *usage) confirm(ctx context.Context, t *table.Table, listed []storedFile) error {
	storage, err := t.FS(ctx)
	if err != nil {
		return err
	}
	_, local := storage.(*localFiles)
	found, folders := make(map[string]bool, len(listed)), foldersOf(t)
	for _, file := range listed {
		found[literalPath(file.name)] = !file.isLink()
	}
	missing := map[string]bool{}
	for location, needed := range u.needed {
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case !needed || slices.ContainsFunc(readings(location), func(reading string) bool { return found[reading] }):
		case !local && withinAny(location, folders) || !opens(storage, location):
			missing[location] = true
		case !local:
			u.unlistedNames[path.Base(location)] = true
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("the table's snapshots refer to files that were not found (%d), such as %s: they are lost, or are stored under names that Muster does not match",
			len(missing), slices.Min(slices.Collect(maps.Keys(missing))))
	}
	return nil
}

func opens(storage iceio.IO, location string) bool {
	file, err := storage.Open(location)
	return err == nil && file.Close() == nil
}
