package jobs

// Children with a then child stay in the journal until their parent has ended, so that their results
// are at hand. Others go to history as they end. A parent goes after its children, and so is forgotten after them.

// Spawn makes a job the parent of the children that are created next.
func (s *Store[L]) Spawn(j *Job[L], children int) {
	s.Retire(Children, j.ID)
	s.Edit(j).Children, j.hasChildren = uint32(children), true
	s.batchNamed(Children, j.ID).Parent = j.Entry
}

// HasChildren reports whether a job's program has completed and made some.
func (e *Entry[L]) HasChildren() bool { return e.hasChildren }

// ChildrenOf is nil for a job that has none, or of whose children nothing is kept.
func (s *Store[L]) ChildrenOf(e *Entry[L]) *Batch[L] {
	if !e.hasChildren {
		return nil
	}
	if b := s.Batch(Children, e.ID); b != nil && b.Parent == e {
		return b
	}
	return nil
}

// Siblings is the children that a job is one of, or nil.
func (e *Entry[L]) Siblings() *Batch[L] { return e.familyOf(Children) }

// Parent is nil for a job that is no child, or whose parent is not kept.
func (e *Entry[L]) Parent() *Entry[L] {
	if b := e.Siblings(); b != nil {
		return b.Parent
	}
	return nil
}

// IsThen reports whether a job is its parent's then child.
func (e *Entry[L]) IsThen() bool { return e.then }

// Then is nil if there is no then child, or no batch. That is made last.
func (b *Batch[L]) Then() *Entry[L] {
	if b == nil || len(b.members) == 0 {
		return nil
	}
	if last := b.members[len(b.members)-1]; last.then && last.chunk != nil {
		return last
	}
	return nil
}

// Needs are the jobs whose results a then child reads, if AllInJournal.
func (b *Batch[L]) Needs() []*Entry[L] { return b.members[:len(b.members)-1] }

// AllInJournal reports whether it has so many jobs, and every one's record at hand.
func (b *Batch[L]) AllInJournal(jobs int) bool {
	return int(b.inJournal) == jobs && len(b.members) == jobs
}

// InHistory counts the jobs that are kept, and have left the journal.
func (b *Batch[L]) InHistory() int { return int(b.kept - b.inJournal) }

func (j *Job[L]) otherChildren() (anyLive, anyBroken bool) {
	b := j.Siblings()
	live, broken := b.Counts.Live(), b.Broken()
	if !j.state.Final() {
		live--
	} else if j.Broken() {
		broken--
	}
	return live > 0, broken > 0
}

// Hold keeps children in the journal, and their parent waiting, while a retry takes several steps over them.
func (s *Store[L]) Hold(b *Batch[L], held bool) {
	if b.held = held; !held && b.Parent != nil && b.Parent.Job != nil {
		s.ended = append(s.ended, b.Parent.Job)
	}
	s.considerLeaving(b)
}

// Held is what Hold said.
func (b *Batch[L]) Held() bool { return b.held }

// open reports whether the results of children may yet be needed.
func (b *Batch[L]) open() bool {
	return b.held || b.Counts.Live() > 0 || b.Parent != nil && !b.Parent.state.Final()
}

func (s *Store[L]) considerLeaving(b *Batch[L]) {
	if b != nil && !b.leaving && b.inJournal > 0 && !b.open() {
		b.leaving, s.leaving = true, append(s.leaving, departure[L]{batch: b})
	}
}

// A departure is children on their way to history, from an ordinal on.
type departure[L any] struct {
	batch *Batch[L]
	from  uint64
}

// archiveChildren reports whether it has got through them.
func (s *Store[L]) archiveChildren(d *departure[L], budget *int) (done bool) {
	b := d.batch
	if b.open() {
		return true
	}
	for e := range b.From(d.from) {
		if *budget <= 0 {
			return false
		}
		if d.from, *budget = e.Ordinal+1, *budget-1; e.Job != nil && !s.waitsForChildren(e) && (!e.then || b.inJournal == 1) {
			*budget -= e.Job.inJournal() / bytesPerJob
			s.archive(e.Job, shelfFor(e.Job))
		}
	}
	return true
}

// waitsForChildren reports whether a job that has ended must stay until its children have left the journal, and sends them off.
func (s *Store[L]) waitsForChildren(e *Entry[L]) bool {
	children := s.ChildrenOf(e)
	s.considerLeaving(children)
	return children != nil && (children.inJournal > 0 || children.held)
}
