package settings

// Batch is what can be set for one batch.
type Batch struct {
	MaxRunning  int
	MaxFailures int
}

// Batches is the table of a batch's settings.
var Batches = Table[Batch]{
	field("max_running", "0", "The batch's jobs at once. 0 is no limit.",
		func(b *Batch) *int { return &b.MaxRunning }, countLimit),
	field("max_failures", "unlimited", "Jobs that may end failed or stale. At one more, the batch's waiting jobs are canceled.",
		func(b *Batch) *int { return &b.MaxFailures }, allowance),
}
