package core

// attempts are those on one worker.
type attempts struct {
	byToken        map[uint64]*attempt
	oldest, newest *attempt
	// short counts those that are.
	short int
}

func (s *attempts) add(a *attempt) {
	s.byToken[a.token] = a
	s.link(s.newest, a)
	s.link(a, nil)
}

func (s *attempts) remove(a *attempt) {
	if delete(s.byToken, a.token); a.short {
		s.short--
	}
	s.link(a.older, a.newer)
	a.older, a.newer = nil, nil
}

func (s *attempts) link(older, newer *attempt) {
	if older == nil {
		s.oldest = newer
	} else {
		older.newer = newer
	}
	if newer == nil {
		s.newest = older
	} else {
		newer.older = older
	}
}

// all yields them oldest first. The one that has been yielded may be removed.
func (s *attempts) all(yield func(*attempt) bool) {
	for a := s.oldest; a != nil; {
		newer := a.newer
		if !yield(a) {
			return
		}
		a = newer
	}
}
