package storefiles

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"time"
)

const (
	// A stream with manyBlocks files is not looked through again until one comes or goes, which changes its folder.
	manyBlocks = 100
	// settledAfter is more than the grain of any file system's clock.
	settledAfter = 3 * time.Second
)

// A Size is what the server's files take.
type Size struct {
	Total int64
	// Logs has the size of each Raft group's log.
	Logs map[string]int64
}

// A Meter measures a directory again and again.
type Meter struct {
	Dir     Dir
	settled map[string]settledFolder
}

// A settledFolder is one of blocks, of which only the last still grows.
type settledFolder struct {
	changedAt time.Time
	last      string
	others    int64
}

func inPages(info fs.FileInfo) int64 {
	const page = 4 << 10
	return (info.Size() + page - 1) / page * page
}

// Measure counts whole pages, as a file system does.
func (m *Meter) Measure() Size {
	size, was := Size{Logs: map[string]int64{}}, m.settled
	m.settled = map[string]settledFolder{}
	_ = fs.WalkDir(os.DirFS(string(m.Dir)), storeDir, func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return nil //nolint:nilerr // It has gone meanwhile.
		}
		info, err := entry.Info()
		if err != nil {
			return nil //nolint:nilerr // Likewise.
		}
		size.Total += inPages(info)
		if rest, inLog := strings.CutPrefix(name, raftDir+"/"); inLog && strings.HasSuffix(name, ".blk") {
			group, _, _ := strings.Cut(rest, "/")
			size.Logs[group] += info.Size()
		}
		if entry.IsDir() && path.Dir(path.Dir(name)) == streamsDir && entry.Name() == "msgs" {
			size.Total += m.measureBlocks(name, info.ModTime(), was[name])
			return fs.SkipDir
		}
		return nil
	})
	return size
}

func (m *Meter) measureBlocks(folder string, changedAt time.Time, known settledFolder) int64 {
	sizeOf := func(name string) int64 {
		if info, err := os.Stat(m.Dir.path(name)); err == nil {
			return inPages(info)
		}
		return 0
	}
	if known.changedAt.Equal(changedAt) {
		m.settled[folder] = known
		return known.others + sizeOf(known.last)
	}
	known = settledFolder{changedAt: changedAt}
	settled, blocks := time.Since(changedAt) > settledAfter, m.Dir.blocksOf(path.Dir(folder))
	if len(blocks) > 0 {
		known.last = blocks[len(blocks)-1].path
	}
	var total int64
	for _, name := range m.Dir.list(folder) {
		size := sizeOf(folder + "/" + name)
		if total += size; folder+"/"+name != known.last {
			known.others += size
		}
	}
	if settled && len(blocks) >= manyBlocks {
		m.settled[folder] = known
	}
	return total
}
