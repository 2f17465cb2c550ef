package worker

import (
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

// hasRoom, takeRoom and freeRoom keep count of slots and GPUs. They need the lock.
// A request is only echoed: it is the admin that counts those.
func (s *session) hasRoom(kind *served, a *pb.Assignment) bool {
	free := s.config.Slots - (s.running - s.serving)
	if kind.service() {
		free = s.config.ServiceSlots - s.serving
	}
	return free > 0 && int(a.Gpus) <= len(s.freeGPUs) && (kind.concurrency == 0 || kind.running < kind.concurrency)
}

func (s *session) takeRoom(t *task, a *pb.Assignment) {
	s.countRunning(t.kind, 1)
	t.request = a.Request
	if len(s.config.GPUs) > 0 {
		t.gpus, s.freeGPUs = slices.Clone(s.freeGPUs[:a.Gpus]), s.freeGPUs[a.Gpus:]
	}
}

func (s *session) freeRoom(t *task) {
	if s.countRunning(t.kind, -1); len(t.gpus) == 0 {
		return
	}
	// In the order that they were given, neighbours stay together.
	free := slices.Concat(s.freeGPUs, t.gpus)
	s.freeGPUs = slices.DeleteFunc(slices.Clone(s.config.GPUs), func(device string) bool { return !slices.Contains(free, device) })
}

func (s *session) countRunning(kind *served, by int) {
	s.running, kind.running = s.running+by, kind.running+by
	if kind.service() {
		s.serving += by
	}
}
