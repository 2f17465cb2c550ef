// Package ration decides who is served at a limit that callers share.
//
// A caller that is alone gets all of a limit, and no more. Past it lies a reserve. A caller gets a quarter
// of what is left of that, if it holds no more. Operators and workers have a second reserve, which they may fill.
package ration

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/internal/limits"
)

// WarnAt is the part of a limit from which status warns.
const WarnAt = 0.8

// Callers knows who is behind a caller's name.
type Callers interface {
	// Trusts is true of operators and workers.
	Trusts(caller string) bool
	// Describe names a caller in a sentence.
	Describe(caller string) string
}

// A Limit is how much there is of something.
type Limit struct {
	Most int64
	// Little is what a caller should get of the reserve, even if Most is small.
	Little int64
	spell  func(int64) string
}

// Count is a limit on a number of things.
func Count(most int) Limit {
	return Limit{Most: int64(most), Little: 16, spell: humanize.Comma}
}

// Bytes is a limit on the size of jobs or requests.
func Bytes(most int64) Limit {
	const largestJob = limits.Payload + 16<<10
	return Limit{Most: most, Little: largestJob, spell: func(n int64) string { return humanize.IBytes(uint64(n)) }}
}

// Reserve is a quarter of the limit, or more for a small one.
func (l Limit) Reserve() int64 { return max(l.Most/4, min(4*l.Little, 2*l.Most)) }

// Near reports whether an amount calls for a warning.
func (l Limit) Near(amount int64) bool {
	return amount > 0 && float64(amount) >= WarnAt*float64(l.Most)
}

// Gauge spells an amount against the limit, as "90 of 100 (90%)".
func (l Limit) Gauge(amount int64) string {
	return fmt.Sprintf("%s of %s (%.0f%%)", l.spell(amount), l.spell(l.Most), math.Floor(100*float64(amount)/float64(max(l.Most, 1))))
}

// A Ledger is what each caller holds of one thing. Its zero value is ready.
type Ledger struct {
	held  map[string]int64
	total int64
}

// Add takes a negative amount for what is given back.
func (l *Ledger) Add(caller string, amount int64) {
	if l.held == nil {
		l.held = map[string]int64{}
	}
	l.total += amount
	if held := l.held[caller] + amount; held != 0 {
		l.held[caller] = held
	} else {
		delete(l.held, caller)
	}
}

// AddAll adds all that another has.
func (l *Ledger) AddAll(other *Ledger) {
	for caller, amount := range other.held {
		l.Add(caller, amount)
	}
}

// Callers yields those that hold any.
func (l *Ledger) Callers() iter.Seq[string] { return maps.Keys(l.held) }

// Total is what all hold.
func (l *Ledger) Total() int64 { return l.total }

// Of is what one holds.
func (l *Ledger) Of(caller string) int64 { return l.held[caller] }

// Admits reports whether a caller may have more. With no Callers, as with no auth, all are one caller.
func (l *Ledger) Admits(limit Limit, callers Callers, caller string, more int64) bool {
	if l.total+more <= limit.Most {
		return true
	}
	return callers != nil && (l.holdsLittle(limit, caller, more) || callers.Trusts(caller) && l.roomForTrusted(limit, callers, more))
}

func (l *Ledger) holdsLittle(limit Limit, caller string, more int64) bool {
	reserve, held := limit.Reserve(), l.held[caller]
	// Those who hold much may be over the limit, as after it was lowered. That must not use up the reserve.
	var much int64
	for _, amount := range l.held {
		if amount > max(reserve/4, 1) {
			much += amount
		}
	}
	left := min(max(limit.Most, much)+reserve-l.total+held, reserve)
	return held+more <= max(left/4, min(left, 1))
}

func (l *Ledger) roomForTrusted(limit Limit, callers Callers, more int64) bool {
	var trusted int64
	for caller, amount := range l.held {
		if callers.Trusts(caller) {
			trusted += amount
		}
	}
	return trusted+more <= limit.Most && l.total+more <= max(limit.Most+limit.Reserve(), l.total-trusted)+limit.Reserve()
}

// Warning is "" unless the limit is near. It starts with the subject, such as "the live jobs of queue q".
func (l *Ledger) Warning(limit Limit, callers Callers, subject string) string {
	if !limit.Near(l.total) {
		return ""
	}
	return fmt.Sprintf("%s are at %s%s", subject, limit.Gauge(l.total), l.Holders(limit, callers))
}

// Holders names those who hold most, as a clause to end a sentence with.
func (l *Ledger) Holders(limit Limit, callers Callers) string {
	const named = 3
	if callers == nil || l.total == 0 {
		return ""
	}
	names := slices.SortedFunc(maps.Keys(l.held), func(a, b string) int { return cmp.Or(cmp.Compare(l.held[b], l.held[a]), cmp.Compare(a, b)) })
	var parts []string
	for _, name := range names[:min(len(names), named)] {
		parts = append(parts, limit.spell(l.held[name])+" for "+callers.Describe(name))
	}
	return ": " + strings.Join(parts, ", ")
}
