// Package placement knows the workers and the limits, and answers one question: can this job start?
//
// [Fleet.Check] is the only code that answers it. It returns an [Obstacle], with its figures.
// Dispatch, reservations, fairness, the turns of exclusive groups and `job why` all call it,
// so they cannot disagree. They differ only in the [Question]: how far ahead it looks, and where.
//
// The package does not know which jobs are waiting, or whose turn it is.
package placement
