package jobs

import (
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

// A pipeline keeps its steps in the journal until the last has ended, so that results are at hand for
// the steps that need them. They are in an order in which each comes after those that it needs.

// steps saves a live pipeline from looking for the same ones again.
type steps[L any] struct {
	// needs has, for each step that has been asked about, those that it needs and that were not complete then.
	needs  map[*Entry[L]][]*Entry[L]
	byName map[string]*Entry[L]
}

// Pipeline is nil for a job that is no step.
func (e *Entry[L]) Pipeline() *Batch[L] { return e.familyOf(Pipeline) }

// Steps are those of a pipeline. Retention takes them all at once.
func (b *Batch[L]) Steps() []*Entry[L] { return b.members }

// Step is nil for one that is not kept.
func (b *Batch[L]) Step(name string) *Entry[L] {
	if b.steps == nil {
		b.steps = &steps[L]{needs: map[*Entry[L]][]*Entry[L]{}, byName: map[string]*Entry[L]{}}
	}
	for _, e := range b.members[len(b.steps.byName):] {
		b.steps.byName[e.NameInFamily()] = e
	}
	return b.steps.byName[name]
}

// NameInFamily is the name of a step or of a child.
func (e *Entry[L]) NameInFamily() string { return e.ID[len(e.Family().Name)+1:] }

// unmet returns the steps that j needs, from the first that has not completed.
// One that has completed stays so until a retry, which spares a second look at it.
func (j *Job[L]) unmet() []*Entry[L] {
	p, names := j.Pipeline(), j.Options().GetNeeds()
	if p == nil || len(names) == 0 {
		return nil
	}
	p.Step("")
	needs, known := p.steps.needs[j.Entry]
	if !known {
		needs = make([]*Entry[L], len(names))
		for i, name := range names {
			needs[i] = p.Step(name)
		}
	}
	before := len(needs)
	for len(needs) > 0 && needs[0].state == Completed {
		needs = needs[1:]
	}
	if !known || len(needs) < before {
		p.steps.needs[j.Entry] = needs
	}
	return needs
}

// A Verdict is what the jobs that one waits for mean for it.
type Verdict uint8

// The verdicts. An orphan needs a job that did not complete.
const (
	MayRun Verdict = iota
	MustWait
	Orphan
	Skip
)

// CleansUp reports whether a step or a then child may run after a failure.
func (j *Job[L]) CleansUp() bool { return j.Options().GetWhen() > pb.When_WHEN_COMPLETED }

// Verdict also returns a step that is the reason, if there is one.
func (j *Job[L]) Verdict() (Verdict, *Entry[L]) {
	if j.in == nil {
		return MayRun, nil
	}
	var live, broken, skipped *Entry[L]
	anyLive, anyBroken := false, false
	if j.then {
		anyLive, anyBroken = j.otherChildren()
	} else if unmet := j.unmet(); len(unmet) > 0 && j.Pipeline().Counts.Finished() == int(j.Pipeline().Counts[Completed]) {
		return MustWait, unmet[0]
	} else {
		for _, need := range slices.Backward(unmet) {
			switch {
			case !need.state.Final():
				live, anyLive = need, true
			case need.Skipped():
				skipped = need
			case need.state != Completed:
				broken, anyBroken = need, true
			}
		}
	}
	switch {
	case broken != nil && !j.CleansUp():
		return Orphan, broken
	case skipped != nil && !j.CleansUp():
		return Skip, skipped
	case anyLive:
		return MustWait, live
	case anyBroken && !j.CleansUp():
		return Orphan, nil
	case !anyBroken && j.Options().GetWhen() == pb.When_WHEN_FAILED:
		return Skip, nil
	}
	return MayRun, nil
}

// Whole reports whether every step that another needs is kept. The start of a pipeline can go with a purge of history.
func (b *Batch[L]) Whole(fetched map[Place]*pb.Job) bool {
	if b == nil || b.members[0].Job != nil {
		return true
	}
	for _, e := range b.members {
		if slices.ContainsFunc(e.Record(fetched).Spec.Options.GetNeeds(), func(name string) bool { return b.Step(name) == nil }) {
			return false
		}
	}
	return true
}
