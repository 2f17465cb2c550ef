// Package chaos is the fault harness. It runs real processes on loopback, harms
// them on a seeded schedule, and holds what happened against Muster's
// guarantees. Its tests need the build tag chaos: run `task chaos`.
package chaos
