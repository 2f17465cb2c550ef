//go:build unix && !linux

package process

import (
	"fmt"
	"os/exec"
	"strings"
)

// sizes has the resident bytes of each process in the group.
func (g *group) sizes() (sizes []uint64) {
	listing, _ := exec.Command("ps", "-A", "-o", "pgid=", "-o", "rss=").Output() //nolint:noctx // It ends at once, and with no answer nothing is known.
	for line := range strings.Lines(string(listing)) {
		var leader int
		var kibibytes uint64
		if _, err := fmt.Sscan(line, &leader, &kibibytes); err == nil && leader == g.leader {
			sizes = append(sizes, kibibytes<<10)
		}
	}
	return sizes
}

func (g *group) size() int { return len(g.sizes()) }

func (g *group) resident(string) (sum uint64) {
	for _, size := range g.sizes() {
		sum += size
	}
	return sum
}
