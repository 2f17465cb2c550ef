package jobs

import (
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

// A Pipeline keeps its steps in the journal until the last has ended, so that
// results are at hand for the steps that need them.
type Pipeline[L any] struct {
	ID string
	// Steps are in an order in which each comes after those that it needs.
	Steps []*Entry[L]
	// Stirred is set while its steps have yet to follow the end of one.
	Stirred bool

	live int
	// needs has, for each step that has been asked about, those that it needs and that were not complete then.
	needs  map[*Entry[L]][]*Entry[L]
	byName map[string]*Entry[L]
}

// Pipeline is nil for one that is not known.
func (s *Store[L]) Pipeline(id string) *Pipeline[L] { return s.pipelines[id] }

func (s *Store[L]) pipelineNamed(id string) *Pipeline[L] {
	if id != "" && s.pipelines[id] == nil {
		s.pipelines[id] = &Pipeline[L]{ID: id}
	}
	return s.pipelines[id]
}

// Step is nil for one that is not kept.
func (p *Pipeline[L]) Step(name string) *Entry[L] {
	if p.byName == nil {
		p.byName = map[string]*Entry[L]{}
	}
	for _, e := range p.Steps[len(p.byName):] {
		p.byName[e.StepName()] = e
	}
	return p.byName[name]
}

// StepName is a step's name within its pipeline.
func (e *Entry[L]) StepName() string { return e.ID[len(e.Pipeline.ID)+1:] }

// Family is the jobs that go to history together: a pipeline's steps, or the one.
func (e *Entry[L]) Family() []*Entry[L] {
	if e.Pipeline != nil {
		return e.Pipeline.Steps
	}
	return []*Entry[L]{e}
}

// unmet returns the steps that j needs, from the first that has not completed.
// A step that has completed stays so, which spares a second look at it.
func (j *Job[L]) unmet() []*Entry[L] {
	p := j.Pipeline
	if p == nil {
		return nil
	}
	needs, known := p.needs[j.Entry]
	if !known {
		needs = make([]*Entry[L], len(j.Options().Needs))
		for i, name := range j.Options().Needs {
			needs[i] = p.Step(name)
		}
	}
	before := len(needs)
	for len(needs) > 0 && needs[0].state == Completed {
		needs = needs[1:]
	}
	if p.needs == nil {
		p.needs = map[*Entry[L]][]*Entry[L]{}
	}
	if !known || len(needs) < before {
		p.needs[j.Entry] = needs
	}
	return needs
}

// UnmetNeed returns a step that j needs and that has not completed.
func (j *Job[L]) UnmetNeed() *Entry[L] {
	if unmet := j.unmet(); len(unmet) > 0 {
		return unmet[0]
	}
	return nil
}

// BrokenNeed returns a step that j needs and that has ended without completing.
func (j *Job[L]) BrokenNeed() *Entry[L] {
	unmet := j.unmet()
	if at := slices.IndexFunc(unmet, (*Entry[L]).Broken); at >= 0 {
		return unmet[at]
	}
	return nil
}

// Broken reports whether a job has ended without completing.
func (e *Entry[L]) Broken() bool { return e.state.Final() && e.state != Completed }

// Whole reports whether every step that another needs is kept. The start of a pipeline can go with a purge of history.
func (p *Pipeline[L]) Whole(fetched map[Place]*pb.Job) bool {
	if p == nil || p.Steps[0].Job != nil {
		return true
	}
	for _, e := range p.Steps {
		if slices.ContainsFunc(e.Record(fetched).Spec.Options.GetNeeds(), func(name string) bool { return p.Step(name) == nil }) {
			return false
		}
	}
	return true
}
