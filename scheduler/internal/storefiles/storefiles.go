// Package storefiles looks after the files of an embedded NATS server. It checks them
// before the server starts, since the server would cut a block at its first bad record,
// and destroy all that follows. It knows the layout of the version that Muster embeds,
// and tests hold it to that.
package storefiles

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// These are in the data directory.
const (
	// KeptDir has damaged files, in a folder for each time that some were found. Nothing there is read again.
	KeptDir       = "damaged"
	InventoryFile = "muster.inventory"
	storeDir      = "jetstream"
	streamsDir    = storeDir + "/$G/streams"
	raftDir       = storeDir + "/$SYS/_js_"
)

// MetaGroup is the Raft group that knows which streams there are.
const MetaGroup = "_meta_"

// A Dir is the path of a data directory. Other paths are relative to it, with slashes.
type Dir string

func (d Dir) path(parts ...string) string {
	return filepath.Join(string(d), filepath.FromSlash(strings.Join(parts, "/")))
}

func (d Dir) list(folder string) (names []string) {
	entries, _ := os.ReadDir(d.path(folder)) // One that is missing has none.
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// walk passes over what is removed meanwhile.
func (d Dir) walk(folder string, visit func(path string, info fs.FileInfo)) {
	_ = fs.WalkDir(os.DirFS(string(d)), folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil {
			if info, err := entry.Info(); err == nil {
				visit(path, info)
			}
		}
		return nil
	})
}

// StreamOf returns the stream whose log a Raft group is, or "".
func (d Dir) StreamOf(group string) string {
	var meta struct{ Metadata map[string]string }
	data, _ := os.ReadFile(d.path(raftDir, group, "meta.inf")) // With none, it has no name.
	if json.Unmarshal(data, &meta) != nil || meta.Metadata["type"] != "stream" || !filepath.IsLocal(meta.Metadata["stream"]) {
		return ""
	}
	return meta.Metadata["stream"]
}

// copyOf returns the folders that hold the node's copy of a stream. Its log is first: a stream with no log is safer than a log with no stream.
func (d Dir) copyOf(stream string) (folders []string) {
	for _, group := range d.list(raftDir) {
		if d.StreamOf(group) == stream {
			folders = append(folders, raftDir+"/"+group)
		}
	}
	return append(folders, streamsDir+"/"+stream)
}

// A keeper puts files in one folder of KeptDir.
type keeper struct {
	dir    Dir
	folder string
}

func (d Dir) newKeeper() keeper {
	return keeper{d, KeptDir + "/" + time.Now().UTC().Format("20060102T150405.000Z")}
}

// placeOf leaves out the folders whose names a shell would take for variables.
func (k keeper) placeOf(path string) string {
	path = strings.Replace(strings.TrimPrefix(path, streamsDir+"/"), raftDir, "raft", 1)
	return k.dir.path(k.folder, path)
}

func (k keeper) move(path string) error {
	if _, err := os.Lstat(k.dir.path(path)); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(k.placeOf(path)), 0o700); err != nil {
		return err
	}
	return os.Rename(k.dir.path(path), k.placeOf(path))
}

// copy makes a link if the file will not change.
func (k keeper) copy(path string, final bool) error {
	if err := os.MkdirAll(filepath.Dir(k.placeOf(path)), 0o700); err != nil {
		return err
	}
	if final && os.Link(k.dir.path(path), k.placeOf(path)) == nil {
		return nil
	}
	from, err := os.Open(k.dir.path(path))
	if err != nil {
		return err
	}
	defer from.Close()
	return writeSynced(k.placeOf(path), from)
}

func writeSynced(path string, from io.Reader) error {
	to, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(to, from)
	return errors.Join(err, to.Sync(), to.Close())
}

// Keep saves the files of some streams as they are, while the server runs. It returns
// every folder that has damaged files of theirs.
func (d Dir) Keep(streams []string) (folders []string, err error) {
	k := d.newKeeper()
	for _, stream := range streams {
		blocks := d.blocksOf(streamsDir + "/" + stream)
		d.walk(streamsDir+"/"+stream, func(path string, info fs.FileInfo) {
			final := slices.ContainsFunc(blocks[:max(len(blocks)-1, 0)], func(b block) bool { return b.path == path })
			if info.Mode().IsRegular() && err == nil {
				if err = k.copy(path, final); errors.Is(err, fs.ErrNotExist) {
					err = nil
				}
			}
		})
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(d.path(k.folder)))
	}
	for _, folder := range d.list(KeptDir) {
		if slices.ContainsFunc(d.list(KeptDir+"/"+folder), func(name string) bool { return slices.Contains(streams, name) }) {
			absolute, _ := filepath.Abs(d.path(KeptDir, folder)) // The server could not run without a working directory.
			folders = append(folders, absolute)
		}
	}
	return folders, nil
}

// SetAside takes the node's copy of a stream away, while the server is stopped. NATS then sends it again.
func (d Dir) SetAside(stream string) (Finding, error) { return d.newKeeper().setAside(stream) }

func (k keeper) setAside(stream string) (found Finding, err error) {
	found = Finding{Stream: stream, SetAside: true, Folder: k.dir.path(k.folder), last: k.dir.lastOf(stream)}
	for _, folder := range k.dir.copyOf(stream) {
		found.moved = append(found.moved, k.placeOf(folder))
		if err := k.move(folder); err != nil {
			return found, err
		}
	}
	return found, nil
}

// Discard removes a copy that was set aside, unless it goes further than the one that has taken its place.
func (f Finding) Discard(replacedThrough uint64) (err error) {
	if replacedThrough < f.last {
		return nil
	}
	for _, folder := range f.moved {
		err = errors.Join(err, os.RemoveAll(folder))
	}
	// These fail unless they are empty.
	_, _ = os.Remove(filepath.Join(f.Folder, "raft")), os.Remove(f.Folder)
	return err
}
