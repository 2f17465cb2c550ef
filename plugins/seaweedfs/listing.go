package seaweedfs

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	listedLimit  = regexp.MustCompile(`^Topology volumeSizeLimit:(\d+) MB`)
	listedServer = regexp.MustCompile(`^ *DataNode (\S+)`)
	listedSlots  = regexp.MustCompile(` ([^ (]*)\(volume:\d+/(\d+)`)
	listedDisk   = regexp.MustCompile(`^ *Disk ([^ (]*)\(.*\)(?: id:(\d+))?`)
	listedShards = regexp.MustCompile(`^ *ec volume id:(\d+) collection:(.*?) shards:\[([\d ]*)\]`)
)

// A listing reads what volume.list prints into a topology. It has what no HTTP route
// gives: the size limit, the slots of each type of disk, and who holds which shard.
type listing struct {
	*topology
	server *server
	disk   string
	diskID int
}

// list asks through the shell, which talks to the leader whichever master it is given.
func (t *topology) list(ctx context.Context, sh *shell) error {
	t.encoded = map[uint32]*encodedVolume{}
	if err := sh.run(ctx, "volume.list -v 5", (&listing{topology: t}).read); err != nil {
		return err
	}
	if t.sizeLimit == 0 {
		return errors.New("volume.list gave no volumeSizeLimit")
	}
	return nil
}

// readSlots asks the shell only if a server has several types of disk, among which to divide its slots.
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
	return sh.run(ctx, "volume.list -v 3", (&listing{topology: t}).read)
}

func (l *listing) read(line string) {
	if found := listedLimit.FindStringSubmatch(line); found != nil {
		megabytes, _ := strconv.ParseInt(found[1], 10, 32) // Zero counts as not listed, here and below.
		l.sizeLimit = megabytes << 20
	} else if found := listedServer.FindStringSubmatch(line); found != nil {
		l.server = l.topology.server(found[1])
		l.readSlots(line)
	} else if found := listedDisk.FindStringSubmatch(line); found != nil {
		l.disk = found[1]
		l.diskID, _ = strconv.Atoi(found[2])
	} else if found := listedShards.FindStringSubmatch(line); found != nil && l.server != nil {
		id, _ := strconv.ParseUint(found[1], 10, 32)
		l.readShards(uint32(id), found[2], found[3])
	}
}

func (l *listing) readSlots(line string) {
	for _, found := range listedSlots.FindAllStringSubmatch(line, -1) {
		if l.server == nil {
			return
		}
		if l.server.slotsByType == nil {
			l.server.slotsByType = map[string]int{}
		}
		l.server.slotsByType[diskType(found[1])], _ = strconv.Atoi(found[2])
	}
}

func (l *listing) readShards(id uint32, collection, numbers string) {
	for text := range strings.FieldsSeq(numbers) {
		number, err := strconv.Atoi(text)
		if err != nil {
			continue
		}
		if l.encoded[id] == nil {
			l.encoded[id] = &encodedVolume{id: id, collection: collection, disk: l.disk}
		}
		l.encoded[id].shards = append(l.encoded[id].shards, shard{number, l.server, l.diskID})
	}
}
