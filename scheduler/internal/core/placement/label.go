package placement

import "github.com/muster/muster/scheduler/internal/core/ordered"

type label struct{ name, value string }

type labelUse struct {
	workers ordered.Set[*Worker]
	classes int
	// required stays set after the last class has gone, so that workers do not change pools with each job.
	required bool
}

func (f *Fleet) labelled(l label) *labelUse {
	if f.labels[l] == nil {
		f.labels[l] = &labelUse{}
	}
	return f.labels[l]
}

func (f *Fleet) tidy(l label) {
	if use := f.labels[l]; use.classes == 0 && use.workers.Len() == 0 {
		delete(f.labels, l)
	}
}

// AddClass says that a class has live jobs. The labels that it requires set their workers apart from then on.
func (f *Fleet) AddClass(c *Class) {
	var moving []*Worker
	for _, name := range sortedNames(c.Labels) {
		use := f.labelled(label{name, c.Labels[name]})
		if use.classes++; !use.required {
			use.required, moving = true, append(moving, use.workers.Items()...)
		}
	}
	for _, w := range moving {
		from := w.pool
		f.exit(w)
		f.enter(w, f.poolFor(w, from))
	}
}

// RemoveClass undoes AddClass.
func (f *Fleet) RemoveClass(c *Class) {
	for name, value := range c.Labels {
		f.labels[label{name, value}].classes--
		f.tidy(label{name, value})
	}
}

// fewestWith returns the workers that have the rarest of some labels.
func (f *Fleet) fewestWith(labels map[string]string) (fewest []*Worker) {
	if len(labels) == 0 {
		return nil
	}
	for name, value := range labels {
		use := f.labels[label{name, value}]
		if use == nil || use.workers.Len() == 0 {
			return nil
		}
		if fewest == nil || use.workers.Len() < len(fewest) {
			fewest = use.workers.Items()
		}
	}
	return fewest
}

func (w *Worker) has(labels map[string]string) bool {
	if len(labels) == 0 {
		return true
	}
	for name, value := range labels {
		if has, found := w.Labels[name]; !found || has != value {
			return false
		}
	}
	return true
}
