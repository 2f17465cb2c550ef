package signals

var reloads = make(chan struct{}, 1)

// Reloads has a value once HUP has asked for a reload, from the call of ForWorker on. Those that come before it is taken count as one.
func Reloads() <-chan struct{} { return reloads }
