package process

func (g *group) size() int { return int(g.accounting().active) }

// resident gives the peak, which is all that a job object knows.
func (g *group) resident(string) uint64 { return g.usage().PeakMemory }
