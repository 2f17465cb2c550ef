package storefiles

import (
	"context"
	"fmt"
	"path"
	"time"

	"github.com/muster/muster/internal/wake"
)

// scrubRate is how many bytes a second a scrub reads.
const scrubRate = 64 << 20

// Scrub reads every stream's blocks while the server runs, and changes nothing. It also returns how many bytes it read.
func (d Dir) Scrub(ctx context.Context) (findings []Finding, read int64) {
	for _, stream := range d.list(streamsDir) {
		folder := streamsDir + "/" + stream
		for _, b := range d.blocksOf(folder) {
			first, _ := d.sift(folder, b) // What may not be read is for NATS to tell of.
			size := int64(len(first.sound) + first.bad)
			if read += size; !wake.After(ctx, time.Duration(size)*time.Second/scrubRate) {
				return nil, read
			}
			// A write may be under way, and the block may have been trimmed.
			if first.bad == 0 || first.torn || !wake.After(ctx, 100*time.Millisecond) {
				continue
			}
			if again, _ := d.sift(folder, b); again.bad == first.bad && !again.torn {
				findings = append(findings, Finding{Stream: stream, What: b.unreadable(again)})
				break
			}
		}
	}
	return findings, read
}

func (b block) unreadable(found sifting) string {
	return fmt.Sprintf("%d bytes of the file %s cannot be read", found.bad, path.Base(b.path))
}
