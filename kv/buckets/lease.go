package buckets

// An AdminLease is an admin's heartbeat. That of an admin that has died stays until another admin removes it.
type AdminLease struct {
	Name string `json:"name"`
	// Instance is new each time that the admin starts.
	Instance string `json:"instance"`
	// Node names the admin's data directory, which only one process can hold.
	Node string `json:"node,omitempty"`
	// Stopped is set while the admin runs but serves no queue, after `muster admin stop`.
	Stopped bool `json:"stopped,omitempty"`
	// Room is how many more bytes its node's disk can take, beside what it keeps in reserve. It is nil with no disk.
	Room *int64 `json:"room,omitempty"`
	// Short says why its node should be given no more to store, if it should not.
	Short string `json:"short,omitempty"`
	// Release is the one whose stored records it can read. An admin of release 1 leaves it out.
	Release int `json:"release,omitempty"`
}

// A QueueLease says that a queue exists, and who should own it, if anyone. It
// does not prove that the owner is alive, or that it has loaded the queue.
type QueueLease struct {
	Queue string `json:"queue"`
	// Owner and Instance are the Name and the Instance of an [AdminLease], or empty.
	Owner    string `json:"owner"`
	Instance string `json:"instance"`
	// Restoring keeps every admin away until a restore has ended.
	Restoring bool `json:"restoring,omitempty"`
	// CreatedBy is the caller whose request made the queue, if that is known.
	CreatedBy string `json:"created_by,omitempty"`
	// RemovedBy is set while the queue is being removed, and Removal then says what goes with it.
	RemovedBy string `json:"removed_by,omitempty"`
	Removal   string `json:"removal,omitempty"`
}
