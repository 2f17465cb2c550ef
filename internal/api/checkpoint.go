package api

import "math"

// A Checkpoint says how far a queue's KV bucket has come. Its owner writes it, and its readers go by it.
type Checkpoint struct {
	Commit          uint64 `json:"commit"`
	ForgottenDone   uint64 `json:"forgotten_done"`
	ForgottenFailed uint64 `json:"forgotten_failed"`
	// Untracked is set while the bucket has no jobs, since the queue has tracked_jobs=off.
	Untracked bool `json:"untracked,omitempty"`
}

// RebuildCommit is the Commit of a bucket that may lack anything until it has been rebuilt.
const RebuildCommit = math.MaxInt64
