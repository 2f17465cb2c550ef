package seaweedfs

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
)

const keySize, sizeSize = 8, 4

// An index has the keys of a volume's files, each list in order. Servers also count their
// files, but two replicas that have each missed a write have the same counts.
type index struct {
	live, deleted []uint64
	// sizes are those of the live files, as they are stored.
	sizes []int32
}

// parseIndex reads an .idx or .ecx file. An entry is a key, an offset and a size, and the last for a key counts.
func parseIndex(file []byte, offsetSize int) (x index, err error) {
	entrySize := keySize + offsetSize + sizeSize
	if len(file)%entrySize != 0 {
		return x, fmt.Errorf("an index of %d bytes is not made of entries of %d", len(file), entrySize)
	}
	type entry struct {
		key      uint64
		position uint32
		size     int32
	}
	entries := make([]entry, 0, len(file)/entrySize)
	for raw := range slices.Chunk(file, entrySize) {
		e := entry{binary.BigEndian.Uint64(raw), uint32(len(entries)), int32(binary.BigEndian.Uint32(raw[keySize+offsetSize:]))}
		if slices.Max(raw[keySize:keySize+offsetSize]) == 0 {
			e.size = -1 // Older versions mark a deletion so.
		}
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(b.position, a.position)) })
	for _, e := range slices.CompactFunc(entries, func(a, b entry) bool { return a.key == b.key }) {
		// A file of no bytes is neither, since a vacuum drops it.
		if e.size > 0 {
			x.live, x.sizes = append(x.live, e.key), append(x.sizes, e.size)
		} else if e.size < 0 {
			x.deleted = append(x.deleted, e.key)
		}
	}
	return x, nil
}

// withJournal adds an .ecj file, which lists the keys that have been deleted from shards.
func (x index) withJournal(journal []byte) index {
	next := index{deleted: slices.Clone(x.deleted)}
	for ; len(journal) >= keySize; journal = journal[keySize:] {
		next.deleted = append(next.deleted, binary.BigEndian.Uint64(journal))
	}
	slices.Sort(next.deleted)
	for i, key := range x.live {
		if !next.hasDeleted(key) {
			next.live, next.sizes = append(next.live, key), append(next.sizes, x.sizes[i])
		}
	}
	return next
}

func (x index) has(key uint64) bool {
	_, found := slices.BinarySearch(x.live, key)
	return found
}

func (x index) hasDeleted(key uint64) bool {
	_, found := slices.BinarySearch(x.deleted, key)
	return found
}

// lacks counts the files of another copy that this one has never heard of. They would go with that copy.
func (x index) lacks(other index) (files int) {
	for _, key := range other.live {
		if !x.has(key) && !x.hasDeleted(key) {
			files++
		}
	}
	return files
}

// sample returns up to so many live keys, evenly spaced.
func (x index) sample(most int) []uint64 {
	keys := make([]uint64, min(most, len(x.live)))
	for i := range keys {
		keys[i] = x.live[int64(i)*int64(len(x.live))/int64(len(keys))]
	}
	return keys
}
