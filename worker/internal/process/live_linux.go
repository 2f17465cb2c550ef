package process

import "slices"

func (g *group) size() int { return len(g.members()) }

// resident takes a [Spec.RunsAs].
func (g *group) resident(runsAs string) (sum uint64) {
	leader, mark, pids := g.leader, g.mark, []int{g.leader}
	if runsAs != "" {
		leader, mark, pids = 0, runsAs, nil
	}
	for _, p := range machine.family(leader, mark, false) {
		pids = append(pids, p.pid)
	}
	slices.Sort(pids)
	for _, pid := range slices.Compact(pids) {
		now, _ := readStat(pid) // One that has gone has none.
		sum += now.resident
	}
	return sum
}
