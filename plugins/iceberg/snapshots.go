package iceberg

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/apache/iceberg-go/table"
)

// ownsItsFiles is false for a table whose files others use, and which nothing may delete from.
func ownsItsFiles(t *table.Table) bool {
	value, set := t.Properties()[table.GCEnabledKey]
	return !set || strings.EqualFold(value, "true")
}

// asked returns a table's own setting for its history, or 0. Earlier versions of iceberg-go wrote those with no prefix.
func asked(t *table.Table, key string) int64 {
	return max(t.Properties().GetInt64(key, 0), t.Properties().GetInt64(strings.TrimPrefix(key, "history.expire."), 0))
}

func milliseconds(n int64) time.Duration {
	return time.Duration(min(n, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}

// An expiry is staged on a table that has all its snapshots.
type expiry struct {
	base, staged *table.Table
	transaction  *table.Transaction
	expired      []table.Snapshot
}

// stageExpiry writes nothing. A table that asks for a longer history than the form does gets it.
func (u *upkeep) stageExpiry(ctx context.Context, t *table.Table) (none expiry, err error) {
	if !ownsItsFiles(t) {
		return none, nil
	}
	if t, err = u.withAllSnapshots(ctx, t); err != nil {
		return none, err
	}
	keep := int(max(u.config.Int("snapshots_to_keep"), asked(t, table.MinSnapshotsToKeepKey)))
	ownAge := milliseconds(asked(t, table.MaxSnapshotAgeMsKey))
	age, transaction := max(u.config.Duration("snapshot_age"), ownAge), t.NewTransaction()
	// iceberg-go would delete by the catalog's answer to the commit, which may leave snapshots out.
	if err := transaction.ExpireSnapshots(table.WithOlderThan(age), table.WithRetainLast(keep), table.WithPostCommit(false)); err != nil {
		return none, err
	}
	staged, err := transaction.StagedTable()
	if err != nil {
		return none, err
	}
	expired := slices.DeleteFunc(slices.Clone(t.Metadata().Snapshots()), func(s table.Snapshot) bool { return staged.SnapshotByID(s.SnapshotID) != nil })
	return expiry{t, staged.Table, transaction, expired}, checkHistory(t, staged.Table, age, keep)
}

// checkHistory returns an error if a snapshot that the settings keep would go. A tag or branch may have settings of its own.
func checkHistory(before, after *table.Table, age time.Duration, keep int) error {
	for name, ref := range before.Metadata().Refs() {
		mayExpire := ref.MaxRefAgeMs != nil || asked(before, table.MaxRefAgeMsKey) > 0
		if name != table.MainBranch && mayExpire && after.SnapshotByName(name) == nil {
			continue
		}
		ownAge, ownKeep := age, keep
		if ref.MaxSnapshotAgeMs != nil {
			ownAge = milliseconds(*ref.MaxSnapshotAgeMs)
		}
		if ref.MinSnapshotsToKeep != nil {
			ownKeep = *ref.MinSnapshotsToKeep
		}
		for i, s := range table.AncestorsOf(ref.SnapshotID, before.SnapshotByID) {
			if i > 0 && (ref.SnapshotRefType == table.TagRef || i >= ownKeep && time.Since(time.UnixMilli(s.TimestampMs)) > ownAge) {
				break
			}
			if after.SnapshotByID(s.SnapshotID) == nil || after.SnapshotByName(name) == nil {
				return fmt.Errorf("nothing is expired, since %s would lose the snapshot %d", name, s.SnapshotID)
			}
		}
	}
	return nil
}

func countOldSnapshots(ctx context.Context, u *upkeep, t *table.Table) (int, error) {
	e, err := u.stageExpiry(ctx, t)
	return len(e.expired), err
}

func expireSnapshots(ctx context.Context, u *upkeep, t *table.Table) error {
	e, err := u.stageExpiry(ctx, t)
	if err != nil || len(e.expired) == 0 {
		return err
	}
	// If what is kept is damaged, the old snapshots may be the only way back.
	used, err := u.confirmedUsage(ctx, e.staged)
	if err != nil {
		return fmt.Errorf("nothing is expired, since %w", err)
	}
	if _, err = e.transaction.Commit(ctx); err != nil {
		return err
	}
	u.report.SnapshotsExpired = len(e.expired)
	if t, err = u.loadAllSnapshots(ctx, t.Identifier()); err != nil || !ownsItsFiles(t) {
		return err
	}
	for _, snapshot := range e.expired {
		if t.SnapshotByID(snapshot.SnapshotID) != nil {
			return fmt.Errorf("no file is deleted, since the catalog accepted the expiry and still has the snapshot %d", snapshot.SnapshotID)
		}
	}
	if err := used.addTable(ctx, t, true); err != nil {
		return err
	}
	files, err := e.files(ctx)
	if err == nil {
		_, err = u.deleteFiles(ctx, t, slices.DeleteFunc(files, used.keeps), used)
	}
	return err
}

func (u *upkeep) confirmedUsage(ctx context.Context, t *table.Table) (*usage, error) {
	used, err := usageOf(ctx, t)
	if err != nil {
		return nil, err
	}
	listed, err := listFiles(ctx, t)
	if err != nil {
		return nil, err
	}
	if err := used.confirm(ctx, t, listed); err != nil {
		return nil, err
	}
	return used, u.keepForNeighbours(ctx, t, used)
}

// files returns those of the expired snapshots that lie in the table's folders. Any others were added from elsewhere, and are not ours.
func (e expiry) files(ctx context.Context) (files []storedFile, err error) {
	storage, err := e.base.FS(ctx)
	if err != nil {
		return nil, err
	}
	old, folders := newUsage(), foldersOf(e.base)
	for _, snapshot := range e.expired {
		// The files of one that cannot be read are left to be found as orphans.
		if err := old.addSnapshot(ctx, storage, snapshot, false); err != nil && ctx.Err() != nil {
			return nil, err
		}
	}
	for file := range e.base.Metadata().Statistics() {
		old.add(storage, file.StatisticsPath, false)
	}
	for file := range e.base.Metadata().PartitionStatistics() {
		old.add(storage, file.StatisticsPath, false)
	}
	for _, location := range slices.Sorted(maps.Keys(old.needed)) {
		if file, there := fileAt(storage, location); there && withinAny(file.name, folders) {
			files = append(files, file)
		}
	}
	return files, nil
}
