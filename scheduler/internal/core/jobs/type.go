package jobs

import "github.com/google/btree"

// A Type is the store's part of a job type. It lasts for as long as a job of it is kept.
type Type[L any] struct {
	Name   string
	Counts Counts
	// lastFailure is when a job of it last failed or went stale.
	lastFailure int64
	// byKey has the live jobs by dedupe key, and turns by concurrency key.
	byKey map[string][]*Job[L]
	turns *btree.BTreeG[turn[L]]
}

// CountsOf returns the counts of a type's jobs.
func (s *Store[L]) CountsOf(typeName string) *Counts {
	if t := s.types[typeName]; t != nil {
		return &t.Counts
	}
	return &Counts{}
}

func (s *Store[L]) typeNamed(name string) *Type[L] {
	t := s.types[name]
	if t == nil {
		t = &Type[L]{Name: name, byKey: map[string][]*Job[L]{}, turns: newTurns[L]()}
		s.types[name] = t
	}
	return t
}
