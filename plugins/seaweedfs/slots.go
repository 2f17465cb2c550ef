package seaweedfs

import (
	"context"
	"regexp"
	"slices"
	"strconv"
)

var (
	listedServer = regexp.MustCompile(`^ *DataNode (\S+)`)
	listedSlots  = regexp.MustCompile(` ([^ (]*)\(volume:\d+/(\d+)`)
)

// readSlots asks the shell how servers with several types of disk divide their slots. HTTP gives only the total.
func (c *cluster) readSlots(ctx context.Context, t *topology) error {
	mixed := func(s *server) bool {
		return slices.ContainsFunc(s.disks, func(d disk) bool { return diskType(d.Type) != diskType(s.disks[0].Type) })
	}
	if !slices.ContainsFunc(t.servers, mixed) {
		return nil
	}
	sh, err := c.openShell(ctx)
	if err != nil {
		return err
	}
	defer sh.close()
	return sh.run(ctx, "volume.list -v 3", t.noteSlots)
}

func (t *topology) noteSlots(line string) {
	named := listedServer.FindStringSubmatch(line)
	if named == nil || t.server(named[1]) == nil {
		return
	}
	s := t.server(named[1])
	for _, found := range listedSlots.FindAllStringSubmatch(line, -1) {
		if s.slotsByType == nil {
			s.slotsByType = map[string]int{}
		}
		s.slotsByType[diskType(found[1])], _ = strconv.Atoi(found[2]) // Zero counts as not listed.
	}
}
