package iceberg

import (
	"context"
	"math"
	"strings"
	"time"

	"github.com/apache/iceberg-go/table"
)

// ownsItsFiles is false for a table whose files others use, and which nothing may delete from.
func ownsItsFiles(t *table.Table) bool {
	value, set := t.Properties()[table.GCEnabledKey]
	return !set || strings.EqualFold(value, "true")
}

// stageExpiry writes nothing. A table that asks for a longer history than the form does gets it.
func (u *upkeep) stageExpiry(t *table.Table) (_ *table.Transaction, expired int, err error) {
	if !ownsItsFiles(t) {
		return nil, 0, nil
	}
	asked := func(key string) int64 {
		// Earlier versions of iceberg-go wrote it with no prefix.
		return max(t.Properties().GetInt64(key, 0), t.Properties().GetInt64(strings.TrimPrefix(key, "history.expire."), 0))
	}
	ownAge := time.Duration(min(asked(table.MaxSnapshotAgeMsKey), math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
	keep := int(max(u.config.Int("snapshots_to_keep"), asked(table.MinSnapshotsToKeepKey)))
	transaction := t.NewTransaction()
	if err := transaction.ExpireSnapshots(table.WithOlderThan(max(u.config.Duration("snapshot_age"), ownAge)), table.WithRetainLast(keep)); err != nil {
		return nil, 0, err
	}
	staged, err := transaction.StagedTable()
	if err != nil {
		return nil, 0, err
	}
	return transaction, len(t.Metadata().Snapshots()) - len(staged.Metadata().Snapshots()), nil
}

func countOldSnapshots(_ context.Context, u *upkeep, t *table.Table) (int, error) {
	_, expired, err := u.stageExpiry(t)
	return expired, err
}

func expireSnapshots(ctx context.Context, u *upkeep, t *table.Table) error {
	transaction, expired, err := u.stageExpiry(t)
	if err != nil || expired == 0 {
		return err
	}
	if _, err = transaction.Commit(ctx); err == nil {
		u.report.SnapshotsExpired = expired
	}
	return err
}
