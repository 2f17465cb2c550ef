package iceberg

import (
	"context"
	"errors"
	"fmt"
	"slices"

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
	plan, err := compaction.Analyze(ctx, t, config)
	small := map[string]int64{}
	for _, group := range plan.Groups {
		small[group.PartitionKey] += int64(len(group.Tasks))
	}
	return slices.DeleteFunc(plan.Groups, func(group compaction.Group) bool { return small[group.PartitionKey] < u.config.Int("min_small_files") }), err
}

func countSmallFiles(ctx context.Context, u *upkeep, t *table.Table) (n int, err error) {
	groups, err := u.planCompaction(ctx, t)
	for _, group := range groups {
		n += len(group.Tasks)
	}
	return n, err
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
		return fmt.Errorf("%w: %w", table.ErrCommitFailed, err)
	}
	return err
}

// compactGroups leaves what it wrote for a commit that fails, which in time is removed as orphans.
func (u *upkeep) compactGroups(ctx context.Context, base *table.Table, groups []compaction.Group) (committed *table.Table, err error) {
	var written []table.CompactionGroupResult
	for _, group := range groups {
		result, err := table.ExecuteCompactionGroup(ctx, base,
			table.CompactionTaskGroup{PartitionKey: group.PartitionKey, Tasks: group.Tasks, TotalSizeBytes: group.TotalSizeBytes},
			table.WithCompactionTargetFileSize(u.config.Int("target_file_size")))
		if err != nil {
			return nil, err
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
		committed, err = transaction.Commit(ctx)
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
