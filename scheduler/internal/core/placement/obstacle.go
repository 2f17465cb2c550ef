package placement

import "github.com/muster/muster/scheduler/internal/core/resource"

// An Obstacle is what keeps a job from starting. The zero value says that nothing does.
type Obstacle struct {
	Cause Cause
	// Shortage has the figures of a limit, a quota or a worker. For a limit it names no resource.
	resource.Shortage
	// Quota is the one that the job is over.
	Quota Scope
	// Batch is the one whose max_running it has reached.
	Batch *BatchLimit
	// Worker is the one that comes nearest to taking the job, of those that cannot.
	Worker *Worker
	// Able is how many workers can take it, which is too few. Suited is how many could
	// if they were idle, and Slots is how many slots those have.
	Able, Suited, Slots int
}

// Blocks reports whether there is an obstacle.
func (o *Obstacle) Blocks() bool { return o.Cause != None }

// OnWorkers reports whether the job has passed every limit and quota, and lacks only workers.
func (o *Obstacle) OnWorkers() bool { return o.Cause >= NoWorker }

// A Cause is a kind of obstacle.
type Cause uint8

// The causes are in the order that Check tries them, so a later one is nearer to a start.
const (
	None Cause = iota

	// These hold back every job of a type.
	Paused
	Undescribed
	BadConfig
	OutOfTurn

	// These limits count attempts across the fleet.
	TypeConcurrency
	TypeRate
	KeyConcurrency
	TenantConcurrency
	BatchConcurrency
	OverQuota

	// NoWorker says that none offers the type and has the labels. The rest are said of one worker.
	NoWorker
	Unavailable
	WrongMode
	TooSmall
	NoGangs
	// TooOld says that the worker cannot read the results of so many children, or of none.
	TooOld
	Barred
	NoSlot
	NoRoom
	PerWorkerLimit
	HandlerLimit
	NotReady
	// Suspect says that the job is a retry, and waits for a worker that fails less.
	Suspect
	ReservedRoom
	// TooFew says that every worker that could take a gang can, and that it needs more.
	TooFew
)

// nearer reports whether o is nearer to a start than other, where both are said of a worker.
func (o *Obstacle) nearer(other *Obstacle) bool {
	switch {
	case o.Cause != other.Cause:
		return o.Cause > other.Cause
	case o.Missing() != other.Missing():
		return o.Missing() < other.Missing()
	}
	return o.Worker.ID < other.Worker.ID
}
