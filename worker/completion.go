package worker

import (
	"runtime"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const (
	// ownerPatience is how long the owner gets to store completions, before they go to the stream.
	ownerPatience = time.Second
	// A job is taken to be quick if the last of its type took less than quickJob.
	quickJob   = 5 * time.Millisecond
	smallBatch = 32
)

// finish needs the lock. The task stays held until its completion is stored.
func (s *session) finish(t *task, completion *pb.Completion) {
	t.phase, completion.Token = pb.Phase_PHASE_REPORTING, t.token
	if len(completion.Children) > 0 && (len(completion.Children) > inlineChildren/8 || childBytes(completion) > inlineChildren) {
		// Other jobs' completions do not wait behind these.
		s.spawn(func() {
			if s.storeAhead(t.kind.name, completion) == nil {
				s.mu.Lock()
				defer s.mu.Unlock()
				s.release(t.token)
			}
		})
		return
	}
	s.finished = append(s.finished, completion)
	wake.Poke(s.completeNow)
}

func childBytes(completion *pb.Completion) (size int) {
	for _, child := range completion.Children {
		size += 4 + proto.Size(child)
	}
	return size
}

// sendCompletions sends together all that finished while the last batch was being stored.
func (s *session) sendCompletions() {
	// took is how long the last batch did.
	var took time.Duration
	for {
		select {
		case <-s.completeNow:
		case <-s.life.Done():
			return
		}
		// Handlers that are about to return can then join the batch.
		runtime.Gosched()
		if !s.gatherAhead() {
			s.awaitQuickJobs(min(took, quickJob))
		}
		batch, typeName := s.nextBatch()
		if len(batch) == 0 {
			continue
		}
		began := time.Now()
		if s.storeCompletions(typeName, batch, s.wantedAhead(began, took)) != nil {
			return
		}
		took = time.Since(began)
		s.mu.Lock()
		for _, completion := range batch {
			s.release(completion.Token)
		}
		s.mu.Unlock()
	}
}

// awaitQuickJobs holds a small batch back while jobs are running that should end in a moment. If they
// miss it, they wait for two commits in place of one. So it is worth waiting for them as long as one takes.
func (s *session) awaitQuickJobs(longest time.Duration) {
	var patience <-chan time.Time
	for {
		s.mu.Lock()
		worthIt := s.quick > 0 && len(s.finished) > 0 && len(s.finished)+s.quick <= smallBatch
		s.mu.Unlock()
		if !worthIt {
			return
		}
		if patience == nil {
			patience = time.After(longest)
		}
		select {
		case <-s.completeNow:
		case <-patience:
			return
		}
	}
}

// nextBatch also returns the type of its first job, which will do for the subject.
func (s *session) nextBatch() (batch []*pb.Completion, typeName string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := 0
	for size := 0; n < len(s.finished) && size < limits.Batch; n++ {
		size += 64 + len(s.finished[n].Result) + len(s.finished[n].Error) + len(s.finished[n].Progress.GetMessage()) + childBytes(s.finished[n])
	}
	if n == 0 {
		return nil, ""
	}
	if batch, s.finished = s.finished[:n:n], s.finished[n:]; len(s.finished) > 0 {
		wake.Poke(s.completeNow)
	} else {
		s.finished = nil
	}
	return batch, s.held[batch[0].Token].kind.name
}

// storeCompletions tries the owner first, where they share the write that it must make
// anyway. The stream syncs each message by itself, but takes them with no admin running.
func (s *session) storeCompletions(typeName string, batch []*pb.Completion, ahead uint32) error {
	if s.ownerAnswers.Load() {
		if askOver(s.life, s.link, ownerPatience, s.link.Queue.Work(subjects.Progress, typeName, s.name), &pb.Reports{Completions: batch, Ahead: ahead}, &pb.ReportsReply{}) == nil {
			s.stored.Add(1)
			return nil
		}
		s.ownerAnswers.Store(false)
	}
	subject := s.link.Queue.Work(subjects.Complete, typeName, s.name)
	return s.insist(s.life, func() error { return s.publish(s.life, subject, &pb.Completions{Completions: batch}) })
}
