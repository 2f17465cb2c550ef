package ration

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
)

func TestMain(m *testing.M) { expect.RunSeeded(m) }

type byName struct{}

func (byName) Trusts(caller string) bool { return strings.HasPrefix(caller, "op") }

func (byName) Describe(caller string) string { return "<" + caller + ">" }

// fill returns how much the caller then holds.
func fill(l *Ledger, limit Limit, caller string) int64 {
	for l.Admits(limit, byName{}, caller, 1) {
		l.Add(caller, 1)
	}
	return l.Of(caller)
}

func TestTheFirstGetsTheLimitAndLaterOnesAPartOfTheReserve(t *testing.T) {
	for most, want := range map[int]string{1: "1 1 1 0 1", 10: "10 5 3 3 10", 1000: "1000 62 47 35 356"} {
		l, limit := &Ledger{}, Count(most)
		expect.Equal(t, fmt.Sprint(fill(l, limit, "a"), fill(l, limit, "b"), fill(l, limit, "c"), fill(l, limit, "d"), fill(l, limit, "op")), want)
		expect.Equal(t, fill(&Ledger{}, limit, "op"), int64(most))
		expect.Equal(t, l.Admits(limit, nil, "e", 1), false)
	}
}

func TestALimitThatWasLoweredKeepsItsReserve(t *testing.T) {
	l := &Ledger{}
	fill(l, Count(5000), "a")
	expect.Equal(t, fmt.Sprint(fill(l, Count(100), "b"), fill(l, Count(100), "op")), "16 64")
}

func TestAnyOrderOfCallersIsBoundedAndServesANewcomer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, limit := &Ledger{}, Count(rapid.IntRange(8, 400).Draw(t, "most"))
		for range 30 {
			caller := rapid.SampledFrom([]string{"a", "b", "c", "op1", "op2"}).Draw(t, "caller")
			if rapid.Bool().Draw(t, "takes") {
				fill(l, limit, caller)
			} else {
				l.Add(caller, -rapid.Int64Range(0, l.Of(caller)).Draw(t, "back"))
			}
			if l.Total() > limit.Most+3*limit.Reserve() {
				t.Fatalf("%v passes the bound", l.held)
			}
			if !l.Admits(limit, byName{}, "new", 1) {
				t.Fatalf("%v keeps a newcomer out", l.held)
			}
		}
	})
}

func TestAWarningBeginsAt80PercentAndNamesTheLargest(t *testing.T) {
	g := NewGate(Count(100), byName{})
	g.Enter("b", 9)
	g.Enter("a", 70)
	expect.Equal(t, g.Warning("the waits"), "")
	g.Enter("b", 1)
	expect.Equal(t, g.Warning("the waits"), "the waits are at 80 of 100 (80%): 70 for <a>, 10 for <b>")
}
