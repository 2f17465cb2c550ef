package iceberg

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
	"github.com/apache/iceberg-go/table/compaction"
)

// groupsInCommit bounds the work that a cancel or a conflict can waste.
const groupsInCommit = 16

func (u *upkeep) planCompaction(ctx context.Context, t *table.Table) ([]compaction.Group, error) {
	config, target := compaction.DefaultConfig(), u.config.Int("target_file_size")
	config.TargetFileSizeBytes, config.MinFileSizeBytes, config.MaxFileSizeBytes = target, target/4*3, target/5*9
	// A group is what fits one file, so the least number is for a whole partition.
	config.MinInputFiles = 2
	tasks, err := t.Scan().PlanFiles(ctx)
	if err != nil {
		return nil, err
	}
	// iceberg-go would take a missing value and the text "null" for one partition.
	partitions := map[string][]table.FileScanTask{}
	for _, task := range tasks {
		partitions[partitionOf(task.File)] = append(partitions[partitionOf(task.File)], task)
	}
	var groups []compaction.Group
	for _, partition := range slices.Sorted(maps.Keys(partitions)) {
		plan, err := config.PlanCompaction(partitions[partition])
		if err != nil {
			return nil, err
		}
		if filesIn(plan.Groups) >= int(u.config.Int("min_small_files")) {
			groups = append(groups, plan.Groups...)
		}
	}
	return groups, nil
}

func partitionOf(file iceberg.DataFile) string {
	return fmt.Sprintf("%d %#v", file.SpecID(), file.Partition())
}

func filesIn(groups []compaction.Group) (n int) {
	for _, group := range groups {
		n += len(group.Tasks)
	}
	return n
}

func countSmallFiles(ctx context.Context, u *upkeep, t *table.Table) (int, error) {
	groups, err := u.planCompaction(ctx, t)
	return filesIn(groups), err
}

// compact plans afresh for each commit. It makes no more commits than the first plan needs, so writers cannot keep it going.
func compact(ctx context.Context, u *upkeep, t *table.Table) error {
	groups, err := u.planCompaction(ctx, t)
	for left := len(groups); err == nil && len(groups) > 0; {
		batch := groups[:min(len(groups), groupsInCommit)]
		if t, err = u.compactGroups(ctx, t, batch); err != nil || left <= len(batch) {
			break
		}
		left -= len(batch)
		groups, err = u.planCompaction(ctx, t)
	}
	if errors.Is(err, errStalePlan) {
		return fmt.Errorf("%w: %w", errConflict, err)
	}
	return err
}

// compactGroups leaves what it wrote for a commit that fails, which in time is removed as orphans.
func (u *upkeep) compactGroups(ctx context.Context, base *table.Table, groups []compaction.Group) (committed *table.Table, err error) {
	var written []table.CompactionGroupResult
	named := map[string]bool{}
	for _, group := range groups {
		result, err := table.ExecuteCompactionGroup(ctx, base,
			table.CompactionTaskGroup{PartitionKey: group.PartitionKey, Tasks: group.Tasks, TotalSizeBytes: group.TotalSizeBytes},
			table.WithCompactionTargetFileSize(u.config.Int("target_file_size")))
		if err != nil {
			return nil, err
		}
		if err := compareRows(ctx, base, group.Tasks, result.NewDataFiles); err != nil {
			return nil, fmt.Errorf("nothing was committed: %w", err)
		}
		// One file may delete rows of several groups, and the commit must name it once.
		result.SafePosDeletes = slices.DeleteFunc(result.SafePosDeletes, func(file iceberg.DataFile) bool { return named[file.FilePath()] })
		for _, file := range result.SafePosDeletes {
			named[file.FilePath()] = true
		}
		written = append(written, result)
	}
	// Appends leave the new files good, so a busy table needs only the commit again.
	err = u.retryConflicts(ctx, base.Identifier(), func(t *table.Table) error {
		if !onlyAppendedSince(t, base.CurrentSnapshot().SnapshotID) {
			return errStalePlan
		}
		transaction := t.NewTransaction()
		rewrite := transaction.NewRewrite(nil)
		for _, result := range written {
			rewrite.ApplyResult(result)
		}
		if err := rewrite.Commit(ctx); err != nil {
			return err
		}
		committed, err = u.commitRewrite(ctx, t, transaction, written)
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, result := range written {
		u.report.FilesCompacted += len(result.OldDataFiles)
		u.report.FilesWritten += len(result.NewDataFiles)
	}
	return committed, nil
}
