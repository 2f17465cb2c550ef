package kv

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Export gives all that a store holds, while it is in use. Each queue is as it
// was at one commit. It fails with ErrTrimmed if it must be started again.
func (s *Store) Export(ctx context.Context, emit func(*pb.BackupRecord) error) error {
	queues, err := s.Leases.Queues(ctx)
	if err != nil {
		return err
	}
	if err := emit(&pb.BackupRecord{Format: Format, Queues: queues}); err != nil {
		return err
	}
	for _, name := range queues {
		if err := s.exportQueue(ctx, name, emit); err != nil {
			return err
		}
	}
	return s.Logs.stream.scanAll(ctx, 1, func(msg stored) error {
		return emit(&pb.BackupRecord{Body: &pb.BackupRecord_Log{Log: &pb.StoredMessage{Subject: msg.Subject(), Data: msg.Data()}}})
	})
}

// exportQueue reads the journal first: whatever that has let go is then in history.
func (s *Store) exportQueue(ctx context.Context, name string, emit func(*pb.BackupRecord) error) error {
	lease, _, err := s.Leases.queue(ctx, name)
	if err != nil {
		return err
	}
	if lease.Restoring {
		return fmt.Errorf("queue %s is half restored, so there is nothing whole to back up: run `muster restore` to its end", name)
	}
	q, err := s.OpenQueue(ctx, name)
	if err = errors.Join(err, emit(&pb.BackupRecord{Body: &pb.BackupRecord_Queue{Queue: name}})); err != nil {
		return err
	}
	var last *pb.Counters
	err = q.Journal.peek(ctx, func(commit *pb.Commit) error {
		last = commit.Counters
		return emit(&pb.BackupRecord{Body: &pb.BackupRecord_Commit{Commit: commit}})
	})
	if err != nil {
		return err
	}
	err = q.History.log.stream.scanAll(ctx, 1, func(msg stored) error {
		record, err := cutHistory(msg.Data(), last)
		if record.GetBody() == nil {
			return err
		}
		return emit(record)
	})
	if err != nil {
		return err
	}
	return q.Completions.stream.scanAll(ctx, last.GetCompletion()+1, func(msg stored) error {
		return emit(&pb.BackupRecord{Body: &pb.BackupRecord_Completion{Completion: &pb.StoredMessage{Subject: msg.Subject(), Data: msg.Data()}}})
	})
}

// cutHistory leaves out what came after the last commit that was read.
func cutHistory(data []byte, last *pb.Counters) (*pb.BackupRecord, error) {
	record := &pb.BackupRecord{}
	message, err := wire.DecodeFrame(data)
	switch batch := message.(type) {
	case *pb.JobBatch:
		end := last.GetShelved().GetDone()
		if batch.Shelf == pb.Shelf_SHELF_FAILED {
			end = last.GetShelved().GetFailed()
		}
		if end >= batch.FirstPosition {
			batch.Jobs = batch.Jobs[:min(uint64(len(batch.Jobs)), end-batch.FirstPosition+1)]
			record.Body = &pb.BackupRecord_Jobs{Jobs: batch}
		}
	case *pb.EventBatch:
		if batch.Events = slices.DeleteFunc(batch.Events, func(e *pb.Event) bool { return e.Number > last.GetEvent() }); len(batch.Events) > 0 {
			record.Body = &pb.BackupRecord_Events{Events: batch}
		}
	}
	return record, err
}
