package iceberg

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/apache/iceberg-go/table"
)

// planOrphans does without iceberg-go's, which takes live files with an escape in their path for orphans, and links too.
func (u *upkeep) planOrphans(ctx context.Context, t *table.Table) (orphans []storedFile, used *usage, err error) {
	if !ownsItsFiles(t) {
		return nil, nil, nil
	}
	cutoff := time.Now().Add(-u.config.Duration("orphan_age"))
	if t, err = u.withAllSnapshots(ctx, t); err != nil {
		return nil, nil, err
	}
	if used, err = usageOf(ctx, t); err != nil {
		return nil, nil, err
	}
	listed, err := listFiles(ctx, t)
	if err != nil {
		return nil, nil, err
	}
	unused := slices.DeleteFunc(slices.Clone(listed), used.keeps)
	orphans = slices.DeleteFunc(slices.Clone(unused), func(file storedFile) bool {
		return !file.info.ModTime().Before(cutoff) || !within(file.name, t.Location()) || isHidden(file, t.Location())
	})
	if len(orphans) == 0 {
		return nil, nil, nil
	}
	if err := used.confirm(ctx, t, listed); err != nil {
		return nil, nil, fmt.Errorf("no orphan is removed, since %w", err)
	}
	if other, err := u.whoShares(ctx, t, unused); err != nil {
		return nil, nil, err
	} else if other != "" {
		u.note(t, fmt.Sprintf("no orphan is removed, since %s shares the location", other))
		return nil, nil, nil
	}
	if err := u.keepForNeighbours(ctx, t, used); err != nil {
		return nil, nil, err
	}
	return slices.DeleteFunc(orphans, used.keeps), used, nil
}

// isHidden is so for what other tools keep beside a table, such as Hadoop's checksums and _SUCCESS. A partition is never hidden.
func isHidden(file storedFile, location string) bool {
	parts := strings.Split(literalPath(filepath.ToSlash(file.name)), "/")
	return slices.ContainsFunc(parts[min(strings.Count(literalPath(location), "/")+1, len(parts)-1):], func(part string) bool {
		return strings.IndexAny(part, "._") == 0 && !strings.Contains(part, "=")
	})
}

func countOrphans(ctx context.Context, u *upkeep, t *table.Table) (int, error) {
	orphans, _, err := u.planOrphans(ctx, t)
	for _, file := range orphans {
		fmt.Fprintln(u.log, "would remove", file.name)
	}
	return len(orphans), err
}

func removeOrphans(ctx context.Context, u *upkeep, t *table.Table) error {
	orphans, used, err := u.planOrphans(ctx, t)
	if err != nil || len(orphans) == 0 {
		return err
	}
	// While the files were listed, a commit may have added old ones to the table.
	if t, err = u.loadAllSnapshots(ctx, t.Identifier()); err != nil || !ownsItsFiles(t) {
		return err
	}
	if err := used.addTable(ctx, t, true); err != nil {
		return err
	}
	u.report.OrphansRemoved, err = u.deleteFiles(ctx, t, slices.DeleteFunc(orphans, used.keeps), used)
	return err
}
