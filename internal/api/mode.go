package api

import pb "github.com/muster/muster/proto/muster/v1"

// ParseMode reads a worker's mode.
func ParseMode(word string) (pb.Mode, error) {
	for _, mode := range []pb.Mode{pb.Mode_MODE_BATCH, pb.Mode_MODE_SERVICE, pb.Mode_MODE_BOTH} {
		if word == mode.Word() {
			return mode, nil
		}
	}
	return 0, Errorf(ErrInvalid, "%.80q is not a mode: the modes are batch, service and both", word)
}
