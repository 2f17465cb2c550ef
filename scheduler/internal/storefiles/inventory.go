package storefiles

import (
	"bytes"
	"encoding/json"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
)

// An inventory lists files, since nothing in the others says that one is missing or short. After
// a clean stop it has them all. Otherwise it has those of a Watch.
type inventory struct {
	Clean bool            `json:"clean"`
	Files map[string]file `json:"files"`
	// Streams has that of each Raft group.
	Streams map[string]string `json:"streams,omitempty"`
}

type file struct {
	Size int64 `json:"size"`
	// Sum is 0 for a block, which has checksums of its own.
	Sum uint32 `json:"sum,omitempty"`
	// Trimmable is set for a block that may have gone since, if it was the first and another follows it.
	Trimmable bool `json:"trimmable,omitempty"`
}

func (d Dir) sumOf(path string) uint32 {
	data, _ := os.ReadFile(d.path(path)) // One that cannot be read has another sum.
	return crc32.ChecksumIEEE(data)
}

// TakeInventory follows a clean stop of the server.
func (d Dir) TakeInventory() error {
	taken := inventory{Clean: true, Files: map[string]file{}, Streams: map[string]string{}}
	d.walk(storeDir, func(path string, info fs.FileInfo) {
		if strings.HasSuffix(path, ".blk") {
			taken.Files[path] = file{Size: info.Size()}
		} else if info.Mode().IsRegular() {
			taken.Files[path] = file{Size: info.Size(), Sum: d.sumOf(path)}
		}
	})
	for _, group := range d.list(raftDir) {
		taken.Streams[group] = d.StreamOf(group)
	}
	return d.writeInventory(taken)
}

// A Watch keeps an inventory while the server runs, of the blocks that nothing else vouches for.
type Watch struct {
	Dir Dir
	// Whole is a stream whose blocks all count. Of those whose names start with Ends, only the last does.
	Whole, Ends string
	noted       map[string]file
}

// Note writes only if the blocks have changed.
func (w *Watch) Note() error {
	now := map[string]file{}
	for _, stream := range w.Dir.list(streamsDir) {
		last := strings.HasPrefix(stream, w.Ends)
		if !last && stream != w.Whole {
			continue
		}
		blocks := w.Dir.blocksOf(streamsDir + "/" + stream)
		if last {
			blocks = blocks[max(len(blocks)-1, 0):]
		}
		for _, b := range blocks {
			if info, err := os.Stat(w.Dir.path(b.path)); err == nil {
				now[b.path] = file{Size: info.Size(), Trimmable: true}
			}
		}
	}
	if maps.Equal(now, w.noted) {
		return nil
	}
	err := w.Dir.writeInventory(inventory{Files: now})
	if w.noted = now; err != nil {
		w.noted = nil
		_ = removeAny(w.Dir.path(InventoryFile)) // An old one would find fault with what NATS has trimmed since.
	}
	return err
}

// writeInventory does not sync: one that is lost only proves less.
func (d Dir) writeInventory(taken inventory) error {
	data, err := json.Marshal(taken)
	if err != nil {
		return err
	}
	h := newChecksum(InventoryFile)
	h.Write(data)
	if err := os.WriteFile(d.path(InventoryFile+".new"), h.Sum(data), 0o600); err != nil {
		return err
	}
	return os.Rename(d.path(InventoryFile+".new"), d.path(InventoryFile))
}

// readInventory returns an empty one if there is none that holds.
func (d Dir) readInventory() (found inventory) {
	data, _ := os.ReadFile(d.path(InventoryFile)) // With none, the checksum fails.
	if !endsInChecksum(data, InventoryFile) || json.NewDecoder(bytes.NewReader(data)).Decode(&found) != nil {
		return inventory{}
	}
	// Damage makes no new block, no longer one, and no sound index. A server of release 1 that has run since does.
	outdated := false
	d.walk(storeDir, func(name string, info fs.FileInfo) {
		was, listed := found.Files[name]
		if path.Base(name) == "index.db" && was.Sum != d.sumOf(name) {
			index, _ := os.ReadFile(d.path(name)) // One that cannot be read is not sound.
			outdated = outdated || endsInChecksum(index, path.Base(path.Dir(path.Dir(name))))
		}
		outdated = outdated || strings.HasSuffix(name, ".blk") && (!listed || info.Size() > was.Size)
	})
	if found.Clean && outdated {
		return inventory{}
	}
	return found
}

// foldersIn lists those that there are, and those that there should be.
func (inv inventory) foldersIn(d Dir, parent string) []string {
	names := d.list(parent)
	for name := range inv.Files {
		if rest, inside := strings.CutPrefix(name, parent+"/"); inside {
			folder, _, _ := strings.Cut(rest, "/")
			names = append(names, folder)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// lacks names a file of a folder that is missing or short, unless NATS can work it out again.
func (inv inventory) lacks(d Dir, folder string) string {
	var faults []string
	for name, was := range inv.Files {
		if base := path.Base(name); !strings.HasPrefix(name, folder+"/") || path.Ext(base) == ".db" || was.Size == 0 {
			continue
		}
		index, _ := strconv.Atoi(strings.TrimSuffix(path.Base(name), ".blk")) // Only a block is ever trimmed.
		if was.Trimmable && d.isFirstOfSeveral(folder, index) {
			continue
		}
		if info, err := os.Stat(d.path(name)); err != nil {
			faults = append(faults, "the file "+path.Base(name)+" is missing")
		} else if info.Size() < was.Size {
			faults = append(faults, "the file "+path.Base(name)+" is cut short")
		}
	}
	if len(faults) == 0 {
		return ""
	}
	return slices.Min(faults)
}

func (d Dir) isFirstOfSeveral(folder string, index int) bool {
	blocks := d.blocksOf(folder)
	return len(blocks) > 0 && index <= blocks[0].index && index < blocks[len(blocks)-1].index
}

func (inv inventory) vouchesFor(d Dir, path string) bool {
	was, listed := inv.Files[path]
	return listed && was.Sum == d.sumOf(path)
}
