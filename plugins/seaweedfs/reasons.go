package seaweedfs

import (
	"fmt"
	"io"
	"maps"
	"slices"
)

const notWhole = "too few or too many replicas are in the cluster (see volume.fix.replication)"

// reasons gathers volumes by what is said of them, so that a run's log has one line for thousands.
type reasons map[string][]string

func (r *reasons) add(volume uint32, reason string) {
	if *r == nil {
		*r = reasons{}
	}
	(*r)[reason] = append((*r)[reason], fmt.Sprint(volume))
}

// write makes lines like "not encoding volumes 3, 4 and 7: the reason".
func (r *reasons) write(log io.Writer, start string) {
	const mostNamed = 8
	for _, reason := range slices.Sorted(maps.Keys(*r)) {
		noun, volumes := "volumes", (*r)[reason]
		if len(volumes) == 1 {
			noun = "volume"
		} else if len(volumes) > mostNamed {
			volumes = append(volumes[:mostNamed], fmt.Sprint(len(volumes)-mostNamed, " more"))
		}
		fmt.Fprintf(log, "%s %s %s: %s\n", start, noun, inWords(volumes), reason)
	}
}
