package seaweedfs

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

const (
	dataShards   = 10
	parityShards = 4
	allShards    = dataShards + parityShards
	// safeServers is the fewest over which shards outlast the loss of one.
	safeServers = 4
	// slotsToEncode is the room that all the shards take, on the server that makes them.
	slotsToEncode = 2
)

// A hazard is the loss of so many places of one kind, which a volume must outlast.
type hazard struct {
	kind    string
	losses  int
	placeOf func(*server) string
}

// hazardsOf returns what a volume outlasts with its replicas. Shards must always outlast a server.
func hazardsOf(p placement, ignoreRacks bool) []hazard {
	hazards := []hazard{{"server", max(p.copies()-1, 1), func(s *server) string { return s.address }}}
	if ignoreRacks {
		return hazards
	}
	return append(hazards,
		hazard{"rack", p.Rack + p.DC, (*server).rackPath},
		hazard{"data center", p.DC, func(s *server) string { return s.dataCenter }})
}

func (s *server) rackPath() string { return s.dataCenter + "/" + s.rack }

// A shardCount says how many of a volume's shards would go with some servers.
type shardCount func(lost []*server) int

// An exposure is a loss that a volume would not outlast.
type exposure struct {
	hazard
	places []string
	shards int
}

func (e exposure) String() string {
	if len(e.places) > 1 {
		return fmt.Sprintf("%d of the %d shards on the %ss %s", e.shards, allShards, e.kind, strings.Join(e.places, " and "))
	}
	return fmt.Sprintf("%d of the %d shards on the %s %s", e.shards, allShards, e.kind, e.places[0])
}

// firstExposure returns nil if the volume outlasts every hazard.
func (t *topology) firstExposure(hazards []hazard, count shardCount) *exposure {
	for _, h := range hazards {
		members, shards := groupBy(t.servers, h.placeOf), map[string]int{}
		for place, servers := range members {
			shards[place] = count(servers)
		}
		fullest := slices.SortedFunc(maps.Keys(shards), func(a, b string) int { return cmp.Or(shards[b]-shards[a], cmp.Compare(a, b)) })
		worst := exposure{hazard: h, places: fullest[:min(h.losses, len(fullest))]}
		for _, place := range worst.places {
			worst.shards = min(worst.shards+shards[place], allShards)
		}
		if worst.shards > parityShards {
			return &worst
		}
	}
	return nil
}

func groupBy(servers []*server, nameOf func(*server) string) map[string][]*server {
	groups := map[string][]*server{}
	for _, s := range servers {
		groups[nameOf(s)] = append(groups[nameOf(s)], s)
	}
	return groups
}

// whyNotSpread says why shards would not be safe on the servers that have room. It goes by
// what ec.balance could make of them, since most clusters run that from time to time.
func (t *topology) whyNotSpread(hazards []hazard, hasRoom func(*server) bool) string {
	if why := whyTooFew(countFunc(t.servers, hasRoom)); why != "" {
		return why
	}
	// Older versions take racks of one name in different data centers for one rack.
	readings := []func(*server) string{(*server).rackPath}
	if !t.version.atLeast(4, 53) {
		readings = append(readings, func(s *server) string { return s.rack })
	}
	for i, rackOf := range readings {
		e := t.firstExposure(hazards, t.mostShards(rackOf, hasRoom))
		switch {
		case e == nil:
		case i > 0:
			return fmt.Sprintf("SeaweedFS takes racks of one name in different data centers for one rack, and could put %s, while only %d may be lost", e, parityShards)
		case e.kind == "server" && e.losses == 1:
			return fmt.Sprintf("SeaweedFS splits shards by rack first, and could put %s, while a volume outlasts the loss of only %d", e, parityShards)
		default:
			return fmt.Sprintf("its replicas outlast the loss of %s, and shards would not: SeaweedFS could put %s, and only %d may be lost", counted(e.losses, e.kind), e, parityShards)
		}
	}
	return ""
}

func whyTooFew(usableServers int) string {
	if usableServers < safeServers {
		return fmt.Sprintf("shards need %d volume servers with room on that type of disk, and there are %d", safeServers, usableServers)
	}
	return ""
}

// mostShards is an upper bound on what ec.balance does. That deals the data shards,
// and then the parity shards, evenly among all racks and then among a rack's servers.
// What a rack has no room for stays where the shards were made.
func (t *topology) mostShards(rackOf func(*server) string, hasRoom func(*server) bool) shardCount {
	racks, usableRacks := groupBy(t.servers, rackOf), 0
	for _, servers := range racks {
		usableRacks += min(countFunc(servers, hasRoom), 1)
	}
	inRack := func(shards int) int {
		share := divideUp(shards, len(racks))
		return max(share, shards-(usableRacks-1)*share)
	}
	data, parity := inRack(dataShards), inRack(parityShards)
	onServer := map[string]int{}
	for rack, servers := range racks {
		if usable := countFunc(servers, hasRoom); usable > 0 {
			onServer[rack] = divideUp(data, usable) + divideUp(parity, usable)
			// The first server gives up all above the mean, which counts the servers that have no room.
			if passedOn := data + parity - divideUp(data+parity, len(servers)); usable > 1 && usable < len(servers) {
				onServer[rack] = max(onServer[rack], divideUp(passedOn, usable-1))
			}
		}
	}
	return func(lost []*server) (shards int) {
		for rack, servers := range groupBy(lost, rackOf) {
			shards += min(data+parity, countFunc(servers, hasRoom)*onServer[rack])
		}
		return shards
	}
}

func (s *server) freeSlots(disk string) float64 {
	if sh := shelfOf(s, diskType(disk)); sh != nil {
		return sh.room - float64(sh.count) - sh.taken
	}
	return 0
}

// hasRoomFor reports whether a server can take so many more shards of a volume.
func (s *server) hasRoomFor(shards int, disk string, volumeSize int64) bool {
	sh := shelfOf(s, diskType(disk))
	return sh != nil && math.Round(s.freeSlots(disk)*shardsInSlot) >= float64(shards) && sh.bytes-sh.usedBytes >= int64(shards)*volumeSize/dataShards
}

func divideUp(a, b int) int { return (a + b - 1) / b }

func countFunc(servers []*server, counts func(*server) bool) (n int) {
	for _, s := range servers {
		if counts(s) {
			n++
		}
	}
	return n
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
