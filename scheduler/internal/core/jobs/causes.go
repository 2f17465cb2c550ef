package jobs

import (
	"cmp"
	"slices"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

const keptCauses, shownCauses = 16, 5

// causes counts a batch's failures by their errors. With too many different ones, the rarest makes way.
type causes []cause

type cause struct {
	line, pattern string
	jobs          uint32
}

func newCause(line string, jobs uint32) cause { return cause{line, api.CausePattern(line), jobs} }

func (cs causes) find(like cause) int {
	return slices.IndexFunc(cs, func(c cause) bool { return c.pattern == like.pattern })
}

func (cs *causes) add(failure string) {
	fresh := newCause(api.CauseLine(failure), 1)
	switch at := cs.find(fresh); {
	case at < 0 && len(*cs) < keptCauses:
		*cs = append(*cs, fresh)
	case at < 0:
		cs.sort()
		(*cs)[keptCauses-1] = fresh
	default:
		c := &(*cs)[at]
		c.line, c.jobs = api.MergeCauseLines(c.line, fresh.line), c.jobs+1
	}
}

func (cs *causes) remove(failure string) {
	if at := cs.find(newCause(api.CauseLine(failure), 1)); at >= 0 {
		if (*cs)[at].jobs--; (*cs)[at].jobs == 0 {
			*cs = slices.Delete(*cs, at, at+1)
		}
	}
}

func (cs causes) sort() {
	slices.SortStableFunc(cs, func(a, b cause) int { return cmp.Compare(b.jobs, a.jobs) })
}

func (cs causes) messages() (counts []*pb.ErrorCount) {
	cs.sort()
	for _, c := range cs {
		counts = append(counts, &pb.ErrorCount{Error: c.line, Jobs: c.jobs})
	}
	return counts
}

func (cs causes) commonest() []*pb.ErrorCount { return cs.messages()[:min(len(cs), shownCauses)] }
