package ration

import "sync"

// Monitoring is the caller of an admin's own questions, so that status and metrics are served beside anyone else's.
// No token can have this name.
const Monitoring = "(monitoring)"

// A Gate shares a limit among goroutines.
type Gate struct {
	limit   Limit
	callers Callers

	mu     sync.Mutex
	ledger Ledger
}

// NewGate returns one with nobody inside.
func NewGate(limit Limit, callers Callers) *Gate { return &Gate{limit: limit, callers: callers} }

// Enter reports whether the caller got the amount, which it must then give to Leave.
func (g *Gate) Enter(caller string, amount int64) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	admitted := g.ledger.Admits(g.limit, g.callers, caller, amount)
	if admitted {
		g.ledger.Add(caller, amount)
	}
	return admitted
}

// Leave gives an amount back.
func (g *Gate) Leave(caller string, amount int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.ledger.Add(caller, -amount)
}

// Warning is as for a Ledger.
func (g *Gate) Warning(subject string) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.ledger.Warning(g.limit, g.callers, subject)
}
