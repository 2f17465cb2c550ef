package tally

import (
	"fmt"
	"slices"
	"strings"
)

// A span is the numbers from first through last.
type span struct{ first, last uint64 }

func (s span) String() string {
	if s.first == s.last {
		return fmt.Sprint(s.first)
	}
	return fmt.Sprintf("%d to %d", s.first, s.last)
}

// spans are in order, and no two touch.
type spans []span

// from returns the index of the first span that ends at or after n.
func (s spans) from(n uint64) int {
	at, _ := slices.BinarySearchFunc(s, n, func(have span, n uint64) int {
		if have.last < n {
			return -1
		}
		return 1
	})
	return at
}

func (s *spans) add(first, last uint64) {
	if first == 0 || first > last {
		return
	}
	start := s.from(first - 1)
	end := start
	for ; end < len(*s) && (*s)[end].first-1 <= last; end++ {
		first, last = min(first, (*s)[end].first), max(last, (*s)[end].last)
	}
	*s = slices.Replace(*s, start, end, span{first, last})
}

func (s spans) has(n uint64) bool {
	at := s.from(n)
	return at < len(s) && s[at].first <= n
}

// before returns the highest number that is below n, or 0.
func (s spans) before(n uint64) uint64 {
	switch at := s.from(n); {
	case at < len(s) && s[at].first < n:
		return n - 1
	case at > 0:
		return s[at-1].last
	}
	return 0
}

func (s spans) end() uint64 {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1].last
}

func (s spans) count() (n uint64) {
	for _, have := range s {
		n += have.last - have.first + 1
	}
	return n
}

// without returns the numbers that are in none of the others.
func (s spans) without(others ...spans) spans {
	for _, other := range others {
		var left spans
		for _, have := range s {
			for at := other.from(have.first); at < len(other) && other[at].first <= have.last; at++ {
				left.add(have.first, other[at].first-1)
				have.first = other[at].last + 1
			}
			left.add(have.first, have.last)
		}
		s = left
	}
	return s
}

// through returns the numbers after one and through another.
func through(after, last uint64) (s spans) {
	s.add(after+1, last)
	return s
}

// named gives the numbers after a noun, as in "events 3 to 9, 12".
func (s spans) named(noun string) string {
	if s.count() > 1 {
		noun += "s"
	}
	const most = 5
	var parts []string
	for _, have := range s[:min(len(s), most)] {
		parts = append(parts, have.String())
	}
	if len(s) > most {
		parts = append(parts, fmt.Sprintf("and %d more", s[most:].count()))
	}
	return noun + " " + strings.Join(parts, ", ")
}
