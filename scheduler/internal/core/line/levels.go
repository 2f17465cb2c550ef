package line

import (
	"time"

	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// Each level lasts while it has a live job, and has the rank of its best ready one.

type classLineID struct {
	tenant *Tenant
	class  *class
}

type classLine struct {
	classLineID
	rank     rank
	keyLines ordered.Tree[*keyLine]
	inClass  ordered.Node[*byArrival]
	entries  []*entry
	// live counts its keyLines.
	live, readyFifos int
	// These are its tenant's accounts with the type, and with the class if that needs devices.
	ofType, ofClass *account
	// estimate is how long its jobs take, in seconds. It is 0 until one has ended.
	estimate float64
	// longestRun is about the longest that a handler has taken of late, or 0.
	longestRun time.Duration
}

// byArrival is a classLine in the order of its class.
type byArrival classLine

func (cl *byArrival) Before(other *byArrival) bool { return cl.tenant.arrived < other.tenant.arrived }

type keyLineID struct {
	line *classLine
	key  *key
}

type keyLine struct {
	keyLineID
	rank   rank
	node   ordered.Node[*keyLine]
	fifos  ordered.Tree[*fifo]
	ofKey  *account
	live   int
	parked bool
}

func (k *keyLine) Before(other *keyLine) bool { return k.rank.before(&other.rank) }

func (k *keyLine) keyFull() bool { return k.key != nil && k.key.typ.KeyFull(&k.key.Key) }

func (l *Line) classOf(spec *Spec) *class {
	t, ask := spec.Type, &spec.Ask
	name := ask.ClassName()
	c := t.classes[name]
	if c == nil {
		c = &class{typ: t, name: name, maker: spec.Caller}
		if c.Class, _ = placement.NewClass(&t.Type, ask); t.classes == nil {
			t.classes, t.keys = map[string]*class{}, map[string]*key{}
		}
		t.classes[name] = c
		t.ordered.Add(c)
		l.classes.Add(c.maker, 1)
		l.fleet.AddClass(&c.Class)
	}
	return c
}

func (l *Line) classLineOf(t *Tenant, c *class) *classLine {
	id := classLineID{t, c}
	cl := l.classLines[id]
	if cl == nil {
		cl = &classLine{classLineID: id, ofType: l.open(&c.typ.turns, t)}
		cl.inClass.Item, l.classLines[id] = (*byArrival)(cl), cl
		t.lines.Add(cl)
		c.live++
	}
	return cl
}

func (l *Line) keyLineOf(cl *classLine, name string) *keyLine {
	id, t := keyLineID{line: cl}, cl.class.typ
	if name != "" {
		if id.key = t.keys[name]; id.key == nil {
			id.key = &key{Key: placement.Key{Name: name}, typ: t}
			t.keys[name] = id.key
		}
	}
	k := l.keyLines[id]
	if k == nil {
		k = &keyLine{keyLineID: id}
		k.node.Item, l.keyLines[id] = k, k
		if cl.live++; id.key != nil {
			id.key.live++
			k.ofKey = l.open(&id.key.turns, cl.tenant)
		}
	}
	return k
}

func (l *Line) fifoOf(k *keyLine, priority int32, size resource.Size) *fifo {
	id := fifoID{k, priority, size}
	f := l.fifos[id]
	if f == nil {
		f = &fifo{fifoID: id}
		f.node.Item, f.boost.Target, l.fifos[id] = f, f, f
		l.review.add(f)
		k.live++
	}
	return f
}

// dropFifo also drops the levels above that it leaves empty.
func (l *Line) dropFifo(f *fifo) {
	delete(l.fifos, f.fifoID)
	l.review.remove(f)
	k := f.keyLine
	if k.live--; k.live > 0 {
		return
	}
	delete(l.keyLines, k.keyLineID)
	if k.key != nil {
		l.close(k.ofKey)
		if k.key.live--; k.key.live == 0 {
			delete(k.key.typ.keys, k.key.Name)
		}
	}
	cl := k.line
	if cl.live--; cl.live > 0 {
		return
	}
	delete(l.classLines, cl.classLineID)
	cl.tenant.lines.Remove(cl)
	l.close(cl.ofType)
	l.close(cl.ofClass)
	c := cl.class
	if c.live--; c.live == 0 {
		delete(c.typ.classes, c.name)
		c.typ.ordered.Remove(c)
		l.classes.Add(c.maker, -1)
		l.fleet.RemoveClass(&c.Class)
	}
}

func (l *Line) enqueue(j *Job) {
	f := j.fifo
	f.push(j)
	l.countReady(f, 1)
	if f.first() == j {
		l.placeFifo(f)
	}
}

func (l *Line) dequeue(j *Job) {
	f := j.fifo
	wasFirst := f.first() == j
	f.remove(j)
	l.countReady(f, -1)
	if wasFirst {
		l.placeFifo(f)
	}
}

func (l *Line) countReady(f *fifo, by int) {
	cl := f.keyLine.line
	l.ready += by
	cl.class.typ.ready += by
	if f.ready += by; f.ready == max(by, 0) {
		// The fifo has gained its first job, or lost its last.
		cl.readyFifos += by
		cl.ofType.countReady(by)
		cl.ofClass.countReady(by)
		f.keyLine.ofKey.countReady(by)
	}
}

// placeFifo, placeKeyLine and placeClassLine carry a change of best job up the levels.
func (l *Line) placeFifo(f *fifo) {
	k := f.keyLine
	if t := k.line.class.typ; f.ready == 0 {
		k.fifos.Remove(&f.node)
		t.oldest.Remove((*byAge)(f))
		l.boosts.Stop(&f.boost)
	} else {
		l.rankFifo(f)
		k.fifos.Put(&f.node, f.size)
		t.oldest.Put((*byAge)(f))
	}
	l.placeKeyLine(k)
}

func (l *Line) placeKeyLine(k *keyLine) {
	if k.fifos.Empty() && k.parked {
		k.parked = false
		k.key.parked.Remove(k)
	}
	if k.fifos.Empty() || k.parked {
		k.line.keyLines.Remove(&k.node)
	} else {
		k.rank = k.fifos.First().rank
		k.line.keyLines.Put(&k.node, k.fifos.Least())
	}
	l.placeClassLine(k.line)
}

func (l *Line) placeClassLine(cl *classLine) {
	c := cl.class
	if cl.keyLines.Empty() {
		c.ready.Remove(&cl.inClass)
		for _, e := range cl.entries {
			e.detach()
		}
		return
	}
	arrives, least := !cl.inClass.InTree(), cl.keyLines.Least()
	cl.rank = cl.keyLines.First().rank
	if arrives || cl.inClass.Size() != least {
		c.ready.Put(&cl.inClass, least)
	}
	if arrives {
		l.matchEntries(cl)
	}
	for _, e := range cl.entries {
		e.follow(least)
	}
}
