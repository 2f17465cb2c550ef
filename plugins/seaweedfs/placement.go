package seaweedfs

// A placement says where a volume's further replicas go: on so many other servers
// of the first one's rack, other racks of its data center, and other data centers.
type placement struct {
	Node, Rack, DC int
}

func (p placement) copies() int { return 1 + p.Node + p.Rack + p.DC }

// allows reports whether replicas on these servers, which all differ, lie as it asks.
func (p placement) allows(servers []*server) bool {
	racks := map[string]map[string]int{}
	for _, s := range servers {
		if racks[s.dataCenter] == nil {
			racks[s.dataCenter] = map[string]int{}
		}
		racks[s.dataCenter][s.rack]++
	}
	if len(servers) != p.copies() || len(racks) != 1+p.DC {
		return false
	}
	// Given the totals, the right first rack leaves one replica for each other place.
	for _, inCenter := range racks {
		for _, inRack := range inCenter {
			if len(inCenter) == 1+p.Rack && inRack == 1+p.Node {
				return true
			}
		}
	}
	return false
}
