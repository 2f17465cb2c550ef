package backup

import (
	"cmp"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
)

// messageOverhead is about what JetStream stores beside a message, and trackedOverhead what the view does beside a job's JSON.
const (
	messageOverhead = 64
	trackedOverhead = 450
)

// A checker goes through the records of one queue.
type checker struct {
	name  string
	tally tally.Tally
	needs storage.QueueNeeds
	// tracked has the size in the view of each job that is kept, by ordinal.
	tracked map[uint64]int32
}

// Check reads a whole backup. It finds the queues that are not whole, as release 1 could save them, and how much room all need.
func Check(path string) (summary Summary, err error) {
	summary = Summary{Damaged: map[string]string{}, needs: storage.Needs{Queues: map[string]storage.QueueNeeds{}}}
	queue, sealed := &checker{}, false
	err = read(path, func(record *pb.BackupRecord) error {
		if name := record.GetQueue(); name != "" {
			queue.finish(&summary)
			queue = &checker{name: name, tracked: map[uint64]int32{}}
		}
		summary.add(queue.name, record)
		if sealed = sealed != record.Sealed; record.GetLog() != nil {
			summary.needs.Logs += int64(len(record.GetLog().Data) + len(record.GetLog().Subject))
		} else if queue.name != "" {
			if err := queue.take(record); err != nil {
				return fmt.Errorf("%s is damaged: %w", path, err)
			}
		}
		summary.needs.Format = max(summary.needs.Format, int(record.Format))
		return storage.CheckFormat("the backup "+path, int(record.Format))
	})
	queue.finish(&summary)
	switch {
	case err != nil:
	case len(summary.Queues) == 0:
		err = fmt.Errorf("%s is not a Muster backup", path)
	case sealed || len(summary.needs.Queues) != len(summary.Queues):
		err = fmt.Errorf("%s is damaged: its end is missing", path)
	}
	return summary, api.Invalid(err)
}

func trackedText(text string) int32 {
	if len(text) > limits.LargestTracked {
		return 0
	}
	return int32(len(text))
}

func trackedPayload(spec *pb.JobSpec) int32 {
	if size := spec.StoredPayload.GetSize(); size > 0 && size <= limits.LargestTracked {
		return int32(size)
	}
	return trackedText(spec.Payload)
}

func (c *checker) take(record *pb.BackupRecord) error {
	size := int64(proto.Size(record) + messageOverhead)
	switch body := record.Body.(type) {
	case *pb.BackupRecord_Payloads:
		c.needs.Payloads += size
	case *pb.BackupRecord_Completion:
		c.needs.History += size
	case *pb.BackupRecord_Commit:
		c.needs.Journal += size
		c.tally.Commit(body.Commit)
		for _, spec := range body.Commit.Specs {
			c.tracked[spec.Ordinal] = trackedOverhead + trackedPayload(spec)
		}
		for _, status := range body.Commit.Statuses {
			if status.Position != 0 {
				delete(c.tracked, status.Ordinal)
			}
		}
	case *pb.BackupRecord_Events:
		c.needs.History += size
		if events := body.Events.Events; len(events) > 0 {
			c.tally.Batch(tally.Events, events[0].Number, events[len(events)-1].Number)
		}
	case *pb.BackupRecord_Jobs:
		c.needs.History += size
		shelf := tally.PartOf(body.Jobs.Shelf)
		return storage.EachItem(body.Jobs, func(item storage.ShelfItem) error {
			if c.tally.Batch(shelf, item.Position, item.Position); item.Job != nil && item.Position > tally.Forgotten(c.tally.Counters)[shelf] {
				c.tracked[item.Job.Spec.Ordinal] = trackedOverhead + trackedPayload(item.Job.Spec) + trackedText(item.Job.Status.Result)
			}
			return nil
		})
	}
	return nil
}

func (c *checker) finish(summary *Summary) {
	if c.name == "" {
		return
	}
	for _, size := range c.tracked {
		c.needs.View += int64(size)
	}
	summary.needs.Queues[c.name] = c.needs
	_, history := c.tally.History()
	if lacks := cmp.Or(summary.Damaged[c.name], c.tally.JournalLacks(), history); lacks != "" {
		summary.Damaged[c.name] = lacks
	}
}
