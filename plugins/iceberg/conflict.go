package iceberg

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/apache/iceberg-go/table"
)

const firstConflictPause = 100 * time.Millisecond

var errConflict = errors.New("the commit was refused")

// errStalePlan says that another writer has changed rows that a compaction has read.
var errStalePlan = errors.New("another writer has changed the table's rows")

// retryConflicts gives change the table as it is, and again for as long as another writer commits first.
func (u *upkeep) retryConflicts(ctx context.Context, id table.Identifier, change func(*table.Table) error) error {
	retries := u.config.Int("commit_retries")
	for try := int64(0); ; try++ {
		t, err := u.load(ctx, id)
		if err == nil {
			err = change(t)
		}
		if !errors.Is(err, errConflict) && !errors.Is(err, table.ErrCommitFailed) {
			return err
		}
		if try == retries {
			return fmt.Errorf("other writers committed first %d times (commit_retries is %d): %s", try+1, retries, err.Error())
		}
		fmt.Fprintln(u.log, "another writer committed first, so trying again:", err)
		pause := firstConflictPause << min(try, 6)
		select {
		case <-time.After(pause/2 + rand.N(pause)):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// onlyAppendedSince reports whether the rows that a table had at a snapshot are all as they were, in the same files.
func onlyAppendedSince(t *table.Table, base int64) bool {
	if t.CurrentSnapshot() == nil {
		return false
	}
	for _, snapshot := range table.AncestorsOf(t.CurrentSnapshot().SnapshotID, t.SnapshotByID) {
		if snapshot.SnapshotID == base {
			return true
		}
		if snapshot.Summary == nil || snapshot.Summary.Operation != table.OpAppend {
			return false
		}
	}
	return false
}
