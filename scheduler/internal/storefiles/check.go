package storefiles

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
)

// A Finding is damage in the files of one stream, or of MetaGroup.
type Finding struct {
	Stream, What string
	// Folder has the files as they were found, unless it is "".
	Folder string
	// SetAside is set if the node's copy was taken away. If not, it has all that could be read.
	SetAside bool

	moved []string
	last  uint64
}

type block struct {
	path  string
	index int
}

func (d Dir) blocksOf(folder string) (blocks []block) {
	for _, name := range d.list(folder + "/msgs") {
		if number, isBlock := strings.CutSuffix(name, ".blk"); isBlock {
			if index, err := strconv.Atoi(number); err == nil {
				blocks = append(blocks, block{folder + "/msgs/" + name, index})
			}
		}
	}
	slices.SortFunc(blocks, func(a, b block) int { return cmp.Compare(a.index, b.index) })
	return blocks
}

// sift takes a file that cannot be read, as for a bad sector, to end where the reading did.
func (d Dir) sift(folder string, b block) (sifting, error) {
	data, err := os.ReadFile(d.path(b.path))
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) {
		return sifting{}, err
	}
	found := sift(data, fmt.Sprintf("%s-%d", path.Base(folder), b.index))
	if err != nil {
		found.bad, found.badEnd, found.torn = found.bad+1, false, false
	}
	return found, nil
}

func (d Dir) lastOf(stream string) (last uint64) {
	for _, b := range slices.Backward(d.blocksOf(streamsDir + "/" + stream)) {
		if found, _ := d.sift(streamsDir+"/"+stream, b); found.last > 0 {
			return found.last
		}
	}
	return 0
}

// Check comes before the server starts. From a damaged block of a stream it takes out only the
// bad records. A damaged Raft log is set aside with its stream: a node that voted with a part
// of its log could elect one that lacks a commit, and with none NATS knows not to count it.
func (d Dir) Check() (findings []Finding, err error) {
	c := checking{Dir: d, keeper: d.newKeeper(), inventory: d.readInventory()}
	for _, group := range c.inventory.foldersIn(d, raftDir) {
		what, err := c.checkLog(raftDir + "/" + group)
		if err != nil {
			return nil, err
		}
		if what == "" {
			continue
		}
		found := Finding{Stream: MetaGroup, SetAside: true, Folder: d.path(c.keeper.folder)}
		if stream := cmp.Or(d.StreamOf(group), c.inventory.Streams[group]); stream != "" {
			found, err = c.keeper.setAside(stream)
		} else if group != MetaGroup {
			found.Stream = group
		}
		found.What, found.moved = "in its Raft log, "+what, append(found.moved, c.keeper.placeOf(raftDir+"/"+group))
		if err = cmp.Or(err, c.keeper.move(raftDir+"/"+group)); err != nil {
			return nil, err
		}
		findings = append(findings, found)
	}
	for _, stream := range c.inventory.foldersIn(d, streamsDir) {
		if slices.ContainsFunc(findings, func(f Finding) bool { return f.Stream == stream }) {
			continue
		}
		found, err := c.checkStream(streamsDir + "/" + stream)
		if err != nil {
			return findings, err
		}
		if found.Stream = stream; found.What != "" {
			findings = append(findings, found)
		}
	}
	return findings, removeAny(d.path(InventoryFile))
}

type checking struct {
	Dir
	keeper    keeper
	inventory inventory
}

func (c checking) checkStream(folder string) (found Finding, err error) {
	found.What = c.inventory.lacks(c.Dir, folder)
	keep := func(file string) error {
		found.Folder = c.path(c.keeper.folder)
		return c.keeper.move(file)
	}
	blocks := c.blocksOf(folder)
	if len(blocks) > 0 && !c.hasSoundSettings(folder) {
		// NATS passes over such a stream, and takes up its blocks when it is made again.
		found.What, err = cmp.Or(found.What, "its settings cannot be read"), errors.Join(keep(folder+"/meta.inf"), keep(folder+"/meta.sum"))
	}
	for i, b := range blocks {
		sifted, siftErr := c.sift(folder, b)
		if err = cmp.Or(err, siftErr); err != nil {
			return found, err
		}
		if sifted.bad == 0 {
			continue
		}
		mended := c.path(folder, "msgs", "mended")
		// A write that a crash or a full disk cut short was never acknowledged. If the file was cut instead, a witness tells.
		if err = writeSynced(mended, bytes.NewReader(sifted.sound)); err == nil && (!sifted.torn || i < len(blocks)-1 || c.inventory.Clean) {
			found.What = cmp.Or(found.What, b.unreadable(sifted))
			found.Folder, err = c.path(c.keeper.folder), c.keeper.copy(b.path, true)
		}
		// At no moment may NATS find the block missing, or an index that counts what it has no more.
		if err = cmp.Or(err, removeAny(c.path(folder, "msgs", "index.db"))); err == nil {
			err = os.Rename(mended, c.path(b.path))
		}
		if err != nil {
			return found, errors.Join(err, removeAny(mended))
		}
	}
	// The times at which keys expire have no checksum, and NATS can work them out again.
	if file := folder + "/msgs/thw.db"; !c.inventory.vouchesFor(c.Dir, file) {
		err = cmp.Or(err, removeAny(c.path(file)))
	}
	return found, err
}

func removeAny(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (d Dir) hasSoundSettings(folder string) bool {
	settings, err := os.ReadFile(d.path(folder, "meta.inf"))
	text, sumErr := os.ReadFile(d.path(folder, "meta.sum"))
	sum, hexErr := hex.DecodeString(string(text))
	return errors.Join(err, sumErr, hexErr) == nil && endsInChecksum(append(settings, sum...), path.Base(folder))
}

// checkLog says what is wrong with a Raft group's files, if anything.
func (c checking) checkLog(folder string) (string, error) {
	if what := c.inventory.lacks(c.Dir, folder); what != "" {
		return what, nil
	}
	blocks := c.blocksOf(folder)
	for i, b := range blocks {
		sifted, err := c.sift(folder, b)
		// A power cut can leave the last write unfinished on every node at once, and NATS deals with that.
		if err != nil || sifted.bad > 0 && (!sifted.badEnd || i < len(blocks)-1 || c.inventory.Clean) {
			return b.unreadable(sifted), err
		}
		if i > 0 && b.index != blocks[i-1].index+1 {
			return fmt.Sprintf("the file %d.blk is missing", b.index-1), nil
		}
	}
	for _, name := range c.list(folder + "/snapshots") {
		if data, _ := os.ReadFile(c.path(folder, "snapshots", name)); !strings.HasSuffix(name, ".tmp") && !endsInChecksum(data, path.Base(folder)) {
			return "the file " + name + " cannot be read", nil
		}
	}
	for name, sound := range map[string]func([]byte) bool{"tav.idx": isVote, "peers.idx": isPeers} {
		data, err := os.ReadFile(c.path(folder, name))
		if err == nil && !sound(data) || c.inventory.Clean && err == nil && !c.inventory.vouchesFor(c.Dir, folder+"/"+name) {
			return "the file " + name + " cannot be read", nil
		}
	}
	return "", nil
}

// peerID is the length of a name in Raft.
const peerID = 8

func isName(id []byte) bool {
	return !slices.ContainsFunc(id, func(b byte) bool { return (b < '0' || b > '9') && (b|0x20 < 'a' || b|0x20 > 'z') })
}

// isVote and isPeers are for files that have no checksum. A vote is a term, and the peer that got it, if any did.
func isVote(data []byte) bool {
	if len(data) < 8 {
		return false
	}
	return binary.LittleEndian.Uint64(data) < 1<<32 && (len(data) == 8 || len(data) == 8+peerID && isName(data[8:]))
}

// The peers are the group's size, how many of them are known, their names, and two bytes more.
func isPeers(data []byte) bool {
	if len(data) < 10 {
		return false
	}
	size, known := binary.LittleEndian.Uint32(data), binary.LittleEndian.Uint32(data[4:])
	return size > 0 && size < 256 && uint64(len(data)) == 10+peerID*uint64(known) && isName(data[8:len(data)-2])
}
