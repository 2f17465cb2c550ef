package iceberg

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/apache/iceberg-go/catalog"
	"github.com/apache/iceberg-go/table"
)

// planOrphans finds none where another table has files too, since those would look like orphans.
func (u *upkeep) planOrphans(ctx context.Context, t *table.Table) (none table.OrphanCleanupPlan, err error) {
	if !ownsItsFiles(t) {
		return none, nil
	}
	plan, err := t.PlanOrphanFiles(ctx, table.WithFilesOlderThan(u.config.Duration("orphan_age")))
	if err != nil || len(plan.Files()) == 0 {
		return none, err
	}
	if err := u.loadLocations(ctx); err != nil {
		return none, err
	}
	own := folderAt(t.Location())
	overlaps := func(other string) bool { return strings.HasPrefix(other, own) || strings.HasPrefix(own, other) }
	for key, folders := range u.locations {
		if key != keyOf(t.Identifier()) && slices.ContainsFunc(folders, overlaps) {
			fmt.Fprintf(u.log, "no orphan is removed, since the table %s shares the location\n", key)
			return none, nil
		}
	}
	return plan, nil
}

// folderAt drops the scheme, of which one store can have several.
func folderAt(location string) string {
	return strings.Trim(scheme.ReplaceAllString(location, ""), "/") + "/"
}

func foldersOf(t *table.Table) (folders []string) {
	for _, location := range []string{t.Location(), t.Properties()[table.WriteDataPathKey], t.Properties()[table.WriteMetadataPathKey]} {
		if location != "" {
			folders = append(folders, folderAt(location))
		}
	}
	return folders
}

var scheme = regexp.MustCompile(`^\w+:`)

func (u *upkeep) loadLocations(ctx context.Context) error {
	if u.locations != nil {
		return nil
	}
	ids, err := u.listTables(ctx)
	if err != nil {
		return err
	}
	locations := map[string][]string{}
	for _, id := range ids {
		switch t, err := u.catalog.LoadTable(ctx, id); {
		case err == nil:
			locations[keyOf(id)] = foldersOf(t)
		case !errors.Is(err, catalog.ErrNoSuchTable):
			return fmt.Errorf("looking whether %s shares the location: %w", nameOf(id), err)
		}
	}
	u.locations = locations
	return nil
}

func countOrphans(ctx context.Context, u *upkeep, t *table.Table) (int, error) {
	plan, err := u.planOrphans(ctx, t)
	for _, file := range plan.Files() {
		fmt.Fprintln(u.log, "would remove", file)
	}
	return len(plan.Files()), err
}

func removeOrphans(ctx context.Context, u *upkeep, t *table.Table) error {
	plan, err := u.planOrphans(ctx, t)
	if err != nil || len(plan.Files()) == 0 {
		return err
	}
	result, err := t.ExecuteOrphanCleanup(ctx, plan)
	for _, file := range result.DeletedFiles {
		fmt.Fprintln(u.log, "removed", file)
	}
	u.report.OrphansRemoved = len(result.DeletedFiles)
	return err
}
