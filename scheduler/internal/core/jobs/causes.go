package jobs

import (
	"cmp"
	"slices"
	"strings"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	keptCauses, shownCauses = 16, 5
	causeLength             = 200
	// anyWord stands where the errors of one cause differ.
	anyWord = "*"
)

// causes counts a batch's failures by their errors. With too many different ones, the rarest makes way.
type causes []cause

type cause struct {
	words []string
	jobs  uint32
}

// wordsOf keeps the first line of an error and the last, where programs most often say what went wrong.
func wordsOf(failure string) []string {
	first, rest, _ := strings.Cut(strings.TrimSpace(failure), "\n")
	last := rest[strings.LastIndexByte(rest, '\n')+1:]
	return strings.Fields(strings.Clone(limits.Clip(limits.Clip(first, causeLength-min(len(last), causeLength/2))+" "+last, causeLength)))
}

func (cs causes) find(words []string) int {
	varies := func(word string) bool { return word == anyWord || strings.ContainsAny(word, "0123456789") }
	return slices.IndexFunc(cs, func(c cause) bool {
		return slices.EqualFunc(c.words, words, func(a, b string) bool { return a == b || varies(a) && varies(b) })
	})
}

func (cs *causes) add(failure string) {
	words := wordsOf(failure)
	at := cs.find(words)
	switch {
	case at < 0 && len(*cs) < keptCauses:
		*cs = append(*cs, cause{words, 1})
	case at < 0:
		cs.sort()
		(*cs)[keptCauses-1] = cause{words, 1}
	default:
		c := &(*cs)[at]
		c.jobs++
		for i, word := range words {
			if c.words[i] != word {
				c.words[i] = anyWord
			}
		}
	}
}

func (cs *causes) remove(failure string) {
	if at := cs.find(wordsOf(failure)); at >= 0 {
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
		counts = append(counts, &pb.ErrorCount{Error: strings.Join(c.words, " "), Jobs: c.jobs})
	}
	return counts
}

func (cs causes) commonest() []*pb.ErrorCount { return cs.messages()[:min(len(cs), shownCauses)] }
