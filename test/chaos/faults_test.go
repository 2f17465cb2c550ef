//go:build chaos && unix

package chaos

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// A fault does harm, and returns what ends it. pick is its one random choice, made
// beforehand, so that a seed gives the same schedule whatever Muster does.
type fault struct {
	name string
	// alone is set for one that needs a working Muster to begin.
	alone bool
	// storage is set for a damaged file, a full disk and a slow link.
	storage bool
	do      func(r *run, pick int) (heal func())
}

func of[T any](items []T, pick int) T { return items[pick%len(items)] }

func kill(processes ...*testproc.Process) (heal func()) {
	for _, p := range processes {
		p.Kill()
	}
	return func() {
		for _, p := range processes {
			p.Start()
		}
	}
}

func pause(p *testproc.Process) (heal func()) {
	p.Signal(syscall.SIGSTOP)
	return func() { p.Signal(syscall.SIGCONT) }
}

func terminate(p *testproc.Process) (heal func()) {
	p.Signal(syscall.SIGTERM)
	return func() {
		// One that is cut off cannot store its last results, and would wait for a while.
		p.Kill()
		p.Start()
	}
}

var pauseOwner = fault{name: "pause the owner", do: func(r *run, _ int) func() { return pause(r.owner()) }}

var faults = []fault{
	pauseOwner, slowLink,
	{name: "kill the owner", do: func(r *run, _ int) func() { return kill(r.owner()) }},
	{name: "stop the owner", do: func(r *run, _ int) func() { return terminate(r.owner()) }},
	{name: "kill an admin", do: func(r *run, pick int) func() { return kill(of(r.admins, pick)) }},
	{name: "kill a NATS node", do: func(r *run, pick int) func() { return kill(of(r.nodes, pick)) }},
	{name: "pause a NATS node", do: func(r *run, pick int) func() { return pause(of(r.nodes, pick)) }},
	{name: "kill a worker", do: func(r *run, pick int) func() { return kill(of(r.workers, pick)) }},
	{name: "pause a worker", do: func(r *run, pick int) func() { return pause(of(r.workers, pick)) }},
	{name: "stop a worker", do: func(r *run, pick int) func() { return terminate(of(r.workers, pick)) }},
	{name: "cut a link", do: func(r *run, pick int) func() {
		l := of(r.links, pick)
		l.Outbound.Cut.Store(true)
		l.Inbound.Cut.Store(true)
		return l.Heal
	}},
	{name: "drop acknowledgements", do: func(r *run, pick int) func() {
		l := of(r.links, pick)
		l.Inbound.Cut.Store(true)
		return l.Heal
	}},
	{name: "restart everything", alone: true, do: func(r *run, _ int) func() { return kill(slices.Concat(r.nodes, r.admins, r.workers)...) }},
	{name: "fill storage", alone: true, do: func(r *run, _ int) func() { return r.load.fill(r.t.Context()) }},
	{name: "interrupt trimming", alone: true, do: interruptTrimming},
	{name: "lose the quorum", alone: true, do: loseQuorum},
}

// interruptTrimming makes much of the journal dead, and kills the owner and a node as the purge is asked for.
func interruptTrimming(r *run, pick int) func() {
	purges := expect.Must(r.checker.conn.SubscribeSync("$JS.API.STREAM.PURGE.MUSTER_JOURNAL_default"))
	defer func() { _ = purges.Unsubscribe() }()
	r.load.fill(r.t.Context())()
	if _, err := purges.NextMsg(10 * time.Second); err != nil {
		r.counts["(no purge came in time)"]++
	}
	return kill(r.owner(), of(r.nodes, pick))
}

// loseQuorum also checks that a submit is then refused, and says why.
func loseQuorum(r *run, pick int) func() {
	heal := kill(of(r.nodes, pick), of(r.nodes, pick+1))
	impatient := r.connect(r.direct(), 2*time.Second)
	defer impatient.Close()
	if _, err := impatient.Submit(r.t.Context(), client.NewJob{Type: "plain"}); !errors.Is(err, client.ErrUnavailable) {
		r.checker.violate("with no quorum, a submit gave %v", err)
	}
	return heal
}

// A round is faults that overlap.
type round struct {
	faults []fault
	picks  []int
	// gaps come after each fault begins.
	gaps []time.Duration
}

func (r round) String() string {
	var names []string
	for i, f := range r.faults {
		names = append(names, fmt.Sprintf("%s (%d) for %s", f.name, r.picks[i], r.gaps[i]))
	}
	return strings.Join(names, ", ")
}

// plan goes through every kind of fault before it repeats one.
func plan(seed uint64, kinds []fault, total int) (rounds []round) {
	random := rand.New(rand.NewPCG(seed, 99))
	var deck []fault
	for range total {
		if len(deck) == 0 {
			deck = slices.Clone(kinds)
			// The faults that come alone are slow, so the others come twice.
			for _, f := range kinds {
				if !f.alone {
					deck = append(deck, f)
				}
			}
			random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		next := deck[0]
		deck = deck[1:]
		last := len(rounds) - 1
		if last < 0 || next.alone || rounds[last].faults[0].alone || len(rounds[last].faults) == 4 || random.IntN(6) == 0 {
			rounds, last = append(rounds, round{}), last+1
		}
		r := &rounds[last]
		r.faults, r.picks = append(r.faults, next), append(r.picks, random.IntN(420))
		r.gaps = append(r.gaps, of([]time.Duration{20, 100, 400, 2500}, random.IntN(4))*time.Millisecond)
	}
	return rounds
}
