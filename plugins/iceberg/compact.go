package iceberg

import (
	"cmp"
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
		if u.failedPartitions[partition] || !canWrite(t, partitions[partition][0].File.SpecID()) {
			continue
		}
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

// partitionOf is the same for a value before and after its column has been promoted.
func partitionOf(file iceberg.DataFile) string {
	values := maps.Clone(file.Partition())
	for id, value := range values {
		if narrow, is := value.(float32); is {
			values[id] = float64(narrow)
		}
	}
	return fmt.Sprintf("%d %#v", file.SpecID(), values)
}

// canWrite is false for an earlier partition spec that has a column which has been dropped.
func canWrite(t *table.Table, specID int32) bool {
	spec := t.Metadata().PartitionSpecByID(int(specID))
	for i := 0; spec != nil && i < spec.NumFields(); i++ {
		for _, source := range spec.Field(i).SourceIDs {
			if _, found := t.Schema().FindFieldByID(source); !found {
				return false
			}
		}
	}
	return spec != nil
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
	for _, group := range groups {
		result, err := u.writeGroup(ctx, base, group)
		switch {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case err != nil:
			u.giveUp(ctx, base, group.Tasks[0].File, result.NewDataFiles, err)
		default:
			written = append(written, result)
		}
	}
	// Appends leave the new files good, so a busy table needs only the commit again.
	err = u.retryConflicts(ctx, base.Identifier(), func(t *table.Table) error {
		if !onlyAppendedSince(t, base.CurrentSnapshot().SnapshotID) {
			return errStalePlan
		}
		for len(written) > 0 {
			committed, err = u.commitGroups(ctx, t, written)
			bad, is := errors.AsType[badGroup](err)
			if !is {
				return err
			}
			u.giveUp(ctx, t, written[bad.position].OldDataFiles[0], written[bad.position].NewDataFiles, bad)
			written = slices.Delete(written, bad.position, bad.position+1)
		}
		committed = t
		return nil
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

func (u *upkeep) commitGroups(ctx context.Context, t *table.Table, groups []table.CompactionGroupResult) (*table.Table, error) {
	// One file may delete rows of many. iceberg-go would drop it with the first of them, and bring the others' rows back.
	leftOut, err := deletesStillNeeded(ctx, t, groups)
	if err != nil {
		return nil, err
	}
	transaction := t.NewTransaction()
	rewrite := transaction.NewRewrite(nil)
	for _, group := range groups {
		group.SafePosDeletes = slices.DeleteFunc(slices.Clone(group.SafePosDeletes), func(file iceberg.DataFile) bool { return leftOut[file.FilePath()] })
		for _, file := range group.SafePosDeletes {
			leftOut[file.FilePath()] = true // The commit must name each only once.
		}
		rewrite.ApplyResult(group)
	}
	if err := rewrite.Commit(ctx); err != nil {
		return nil, err
	}
	return u.commitRewrite(ctx, t, transaction, groups)
}

// deletesStillNeeded returns the files of position deletes that apply to a data file outside the groups.
func deletesStillNeeded(ctx context.Context, t *table.Table, groups []table.CompactionGroupResult) (map[string]bool, error) {
	replaced, needed := map[string]bool{}, map[string]bool{}
	for _, group := range groups {
		for _, file := range group.OldDataFiles {
			replaced[file.FilePath()] = true
		}
	}
	tasks, err := t.Scan().PlanFiles(ctx)
	for _, task := range slices.DeleteFunc(tasks, func(task table.FileScanTask) bool { return replaced[task.File.FilePath()] }) {
		for _, file := range task.DeleteFiles {
			needed[file.FilePath()] = true
		}
	}
	return needed, err
}

// giveUp leaves a partition as it is, for this job.
func (u *upkeep) giveUp(ctx context.Context, t *table.Table, old iceberg.DataFile, written []iceberg.DataFile, cause error) {
	cause = fmt.Errorf("that of %s: %w", old.FilePath(), cause)
	fmt.Fprintln(u.log, "a partition cannot be compacted:", cause)
	u.failedPartitions[partitionOf(old)], u.firstFailure = true, cmp.Or(u.firstFailure, cause)
	discard(ctx, t, written)
}
