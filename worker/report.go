package worker

import (
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// reportDelay gathers acceptances and progress. A job that ends sooner needs neither.
const reportDelay = 25 * time.Millisecond

// Report keeps the latest progress, for the reporter and for heartbeats.
func (t *task) Report(progress Progress) {
	report := &pb.Progress{Percent: progress.Percent, Stage: limits.Clip(t.mask.Text(progress.Stage), limits.Label), Message: limits.Clip(t.mask.Text(progress.Message), limits.Note)}
	s := t.session
	s.mu.Lock()
	defer s.mu.Unlock()
	report.Sequence, t.progress = t.progress.GetSequence()+1, report
	s.queueReport(t)
}

// queueReport needs the lock.
func (s *session) queueReport(t *task) {
	if !t.queued {
		t.queued, s.unreported = true, append(s.unreported, t)
		wake.Poke(s.reportNow)
	}
}

// reportProgress does not repeat what is lost, since heartbeats carry the same.
func (s *session) reportProgress() {
	for {
		select {
		case <-s.reportNow:
		case <-s.life.Done():
			return
		}
		wake.After(s.life, reportDelay)

		byType := map[string][]*pb.Report{}
		s.mu.Lock()
		for _, t := range s.unreported {
			if t.queued = false; t.phase == pb.Phase_PHASE_RUNNING {
				byType[t.kind.name] = append(byType[t.kind.name], &pb.Report{Token: t.token, Progress: t.progress, Endpoint: t.endpoint})
			}
		}
		s.unreported = nil
		s.mu.Unlock()

		for name, reports := range byType {
			for len(reports) > 0 {
				n := min(len(reports), 1000)
				if data, err := wire.Binary.Encode(&pb.Reports{Reports: reports[:n]}); err == nil {
					_ = s.link.Conn.Publish(s.link.Queue.Work(subjects.Progress, name, s.name), data)
				}
				reports = reports[n:]
			}
		}
	}
}
