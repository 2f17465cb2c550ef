package iceberg

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	iceio "github.com/apache/iceberg-go/io"
	"github.com/apache/iceberg-go/table"
)

// A storedFile has a name that its storage takes literally. Its info is that of a link itself, and may be nil on S3.
type storedFile struct {
	name string
	info fs.FileInfo
}

// isLink is so for anything on a local disk but a plain file.
func (f storedFile) isLink() bool {
	return f.info != nil && isLocal(f.name) && !f.info.Mode().IsRegular()
}

// marksFolder is so for the empty object "a/" that some tools put in S3, which is listed as "a/a".
func (f storedFile) marksFolder() bool {
	return !isLocal(f.name) && f.info.Size() == 0 && path.Base(f.name) == path.Base(path.Dir(f.name))
}

// listFiles returns all that is in a table's folders. It follows no link, unless a folder itself is one.
func listFiles(ctx context.Context, t *table.Table) ([]storedFile, error) {
	return listFolders(ctx, t, foldersOf(t))
}

func listFolders(ctx context.Context, t *table.Table, folders []string) (listed []storedFile, err error) {
	storage, err := t.FS(ctx)
	if err != nil {
		return nil, err
	}
	for _, folder := range folders {
		err := walk(storage, folder, func(name string, entry fs.DirEntry, err error) error {
			var info fs.FileInfo
			if err == nil && !entry.IsDir() {
				info, err = entry.Info()
			}
			if file := (storedFile{name, info}); info != nil && !file.marksFolder() {
				listed = append(listed, file)
			}
			if err == nil || errors.Is(err, fs.ErrNotExist) {
				return context.Cause(ctx)
			}
			return err
		})
		if err != nil {
			return nil, fmt.Errorf("listing %s: %w", folder, err)
		}
	}
	return listed, nil
}

func walk(storage iceio.IO, folder string, visit fs.WalkDirFunc) error {
	switch storage := storage.(type) {
	case *localFiles:
		root, err := storage.find(folder)
		if err != nil {
			return err
		}
		return filepath.WalkDir(root+string(filepath.Separator), visit)
	case iceio.ListableIO:
		return storage.WalkDir(folder, visit)
	}
	return errors.New("its storage cannot list files")
}

// fileAt returns the file that a manifest means, and false if it is known to have gone.
func fileAt(storage iceio.IO, location string) (storedFile, bool) {
	local, is := storage.(*localFiles)
	if !is {
		return storedFile{name: location}, true
	}
	name, findErr := local.find(location)
	info, err := os.Lstat(name)
	return storedFile{name, info}, findErr == nil && err == nil
}

// deleteFiles then makes sure that those in use are still there.
func (u *upkeep) deleteFiles(ctx context.Context, t *table.Table, files []storedFile, used *usage) (deleted int, err error) {
	storage, err := t.FS(ctx)
	if err != nil || len(files) == 0 {
		return 0, err
	}
	const filesAtOnce = 1000
	for batch := range slices.Chunk(files, filesAtOnce) {
		names, err := remove(ctx, storage, batch)
		for _, name := range names {
			fmt.Fprintln(u.log, "removed", name)
		}
		if deleted += len(names); err != nil {
			return deleted, err
		}
	}
	listed, err := listFiles(ctx, t)
	if err == nil {
		err = used.confirm(ctx, t, listed)
	}
	if err != nil {
		return deleted, fmt.Errorf("after deleting %d files, which the log names: %w", deleted, err)
	}
	return deleted, nil
}

func remove(ctx context.Context, storage iceio.IO, files []storedFile) (removed []string, err error) {
	var names []string
	for _, file := range files {
		names = append(names, file.name)
	}
	if bulk, is := storage.(iceio.BulkRemovableIO); is {
		return bulk.DeleteFiles(ctx, names)
	}
	for _, name := range names {
		if ctx.Err() != nil {
			return removed, context.Cause(ctx)
		}
		if err := storage.Remove(name); err == nil {
			removed = append(removed, name)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return removed, err
		}
	}
	return removed, nil
}
