package worker

// growStack gives a new goroutine at once the stack that decoding a payload needs. Left to
// itself it would double several times, and copy ever more frames each time.
//
//go:noinline
func growStack() {
	var room [6 << 10]byte
	keep(room[:])
}

//go:noinline
func keep([]byte) {}
