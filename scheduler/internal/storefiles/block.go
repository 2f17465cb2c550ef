package storefiles

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"github.com/minio/highwayhash"
)

// A block is a file of records. Each is its length, sequence, time and the length
// of its subject, then the subject, any headers with their length, the data, and a
// checksum. That leaves out the lengths.
const (
	recordHead   = 22
	checksumSize = 8
	hasHeaders   = 1 << 31
	// largestRecord is well over the largest message, and keeps the search after a bad record short.
	largestRecord = 16 << 20
	// sequenceFlags mark a record as erased, or as the tombstone of another.
	sequenceFlags = 3 << 62
)

func newChecksum(key string) hash.Hash64 {
	sum := sha256.Sum256([]byte(key))
	h, _ := highwayhash.New64(sum[:]) // The key has the right length.
	return h
}

// endsInChecksum is for the files whose last bytes are the checksum of the rest.
func endsInChecksum(data []byte, key string) bool {
	if len(data) < checksumSize {
		return false
	}
	h, body := newChecksum(key), data[:len(data)-checksumSize]
	h.Write(body)
	return bytes.Equal(h.Sum(nil), data[len(body):])
}

// recordAt returns the length of the sound record at the start of data, or 0.
func recordAt(data []byte, h hash.Hash64) int {
	if len(data) < recordHead+checksumSize {
		return 0
	}
	le := binary.LittleEndian
	length, subjectEnd := int(le.Uint32(data)&^hasHeaders), recordHead+int(le.Uint16(data[20:]))
	body, end := subjectEnd, length-checksumSize
	if le.Uint32(data)&hasHeaders != 0 {
		body += 4
	}
	if length > min(len(data), largestRecord) || body > end || le.Uint64(data[4:])&^sequenceFlags >= 1<<56 {
		return 0
	}
	if body > subjectEnd && !headersFit(data[body:end], int64(le.Uint32(data[subjectEnd:]))) {
		return 0
	}
	h.Reset()
	h.Write(data[4:20])
	h.Write(data[recordHead:subjectEnd])
	h.Write(data[body:end])
	if h.Sum64() != le.Uint64(data[end:]) {
		return 0
	}
	return length
}

// headersFit checks the one length that nothing else would: headers end at their first blank line.
func headersFit(body []byte, length int64) bool {
	return length <= int64(len(body)) && int64(bytes.Index(body[:length], []byte("\r\n\r\n"))+4) == length
}

// A sifting is what was found in a block.
type sifting struct {
	// sound is the block without its bad bytes.
	sound []byte
	bad   int
	// badEnd is set if all that is bad lies after the last sound record, and torn if that is the start of a record.
	badEnd, torn bool
	last         uint64
}

// sift goes on after a bad record, where NATS would cut the block.
func sift(block []byte, key string) (found sifting) {
	h, firstBad := newChecksum(key), -1
	for at := 0; at < len(block); {
		length := recordAt(block[at:], h)
		if length == 0 {
			if firstBad < 0 {
				firstBad, found.sound, found.badEnd = at, bytes.Clone(block[:at]), true
			}
			at, found.bad = at+1, found.bad+1
			continue
		}
		if firstBad >= 0 {
			found.sound, found.badEnd = append(found.sound, block[at:at+length]...), false
		}
		found.last, at = max(found.last, binary.LittleEndian.Uint64(block[at+4:])&^sequenceFlags), at+length
	}
	if firstBad < 0 {
		found.sound = block
	} else if rest := block[firstBad:]; found.badEnd {
		found.torn = len(rest) < recordHead || int(binary.LittleEndian.Uint32(rest)&^hasHeaders) > len(rest)
	}
	return found
}
