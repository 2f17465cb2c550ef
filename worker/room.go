package worker

import (
	"cmp"
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
)

// hasRoom, takeRoom and freeRoom keep count of slots and GPUs. They need the lock.
// A request is only echoed: it is the admin that counts those.
func (s *session) hasRoom(kind *served, a *pb.Assignment) bool {
	free := s.config.Slots - (s.running - s.serving)
	if kind.service() {
		free = s.config.ServiceSlots - s.serving
	}
	return free > 0 && int(a.Gpus) <= len(s.freeGPUs) && (kind.concurrency == 0 || s.runningOf[kind.name] < kind.concurrency)
}

func (s *session) takeRoom(t *task, now time.Time) {
	a := t.assignment
	s.countRunning(t.kind, 1)
	if t.request, t.began, t.quick = a.Request, now, t.kind.quick; t.quick {
		s.quick++
	}
	if len(s.config.GPUs) > 0 {
		t.gpus = s.chooseGPUs(t.kind, int(a.Gpus))
		s.freeGPUs = slices.DeleteFunc(slices.Clone(s.freeGPUs), func(device string) bool { return slices.Contains(t.gpus, device) })
	}
}

// RankGPUs sets the order in which free GPUs go to a type's jobs: a device with a lower rank goes first. It
// is for handlers that keep a model on a device between jobs. The function must return at once.
func (w *Worker) RankGPUs(rank func(typeName, device string) int) { w.rankGPUs = rank }

// chooseGPUs keeps them in the worker's order, so that the same devices are always the same list.
func (s *session) chooseGPUs(kind *served, n int) []string {
	best := slices.Clone(s.freeGPUs)
	if rank := s.offered.rankGPUs; rank != nil && n > 0 {
		slices.SortStableFunc(best, func(a, b string) int { return cmp.Compare(rank(kind.name, a), rank(kind.name, b)) })
	}
	return slices.DeleteFunc(slices.Clone(s.freeGPUs), func(device string) bool { return !slices.Contains(best[:n], device) })
}

// freeRoom returns how long the task had it.
func (s *session) freeRoom(t *task, now time.Time) time.Duration {
	ran := now.Sub(t.began)
	if t.kind.quick = ran < quickJob; t.quick {
		s.quick--
	}
	if s.countRunning(t.kind, -1); len(t.gpus) == 0 {
		return ran
	}
	// In the order that they were given, neighbours stay together.
	free := slices.Concat(s.freeGPUs, t.gpus)
	s.freeGPUs = slices.DeleteFunc(slices.Clone(s.config.GPUs), func(device string) bool { return !slices.Contains(free, device) })
	return ran
}

func (s *session) countRunning(kind *served, by int) {
	s.running += by
	s.runningOf[kind.name] += by
	if kind.service() {
		s.serving += by
	}
}
