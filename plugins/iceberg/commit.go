package iceberg

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/apache/iceberg-go/table"
)

// A committer stands between iceberg-go and the catalog. It hides conflicts from iceberg-go, which,
// if a table's properties ask for retries, would apply a change to a table that it was not checked against.
type committer struct {
	table.CatalogIO
	base table.Metadata
	// remote is so if the catalog, and not this process, checks a commit's requirements.
	remote bool
}

func (u *upkeep) committerFrom(t *table.Table) committer {
	return committer{u.catalog, t.Metadata(), u.config.String("catalog") == "rest"}
}

func (c committer) CommitTable(ctx context.Context, id table.Identifier, requirements []table.Requirement, updates []table.Update) (table.Metadata, string, error) {
	// An expiry would take a new tag along with its snapshot. REST has no requirement against that, so there it can only look just before.
	if slices.ContainsFunc(updates, func(update table.Update) bool { return update.Action() == table.UpdateRemoveSnapshots }) {
		if unchanged := (sameHistorySettings{c.base}); !c.remote {
			requirements = append(slices.Clone(requirements), unchanged)
		} else if err := c.check(ctx, id, unchanged); err != nil {
			return nil, "", err
		}
	}
	metadata, location, err := c.CatalogIO.CommitTable(ctx, id, requirements, updates)
	// Only some catalogs say that a failed requirement is a conflict.
	if errors.Is(err, table.ErrCommitFailed) || err != nil && errors.Is(c.check(ctx, id, requirements...), errConflict) {
		err = fmt.Errorf("%w: %s", errConflict, err.Error())
	}
	return metadata, location, err
}

func (c committer) check(ctx context.Context, id table.Identifier, requirements ...table.Requirement) error {
	now, err := c.LoadTable(ctx, id)
	if err != nil {
		return err
	}
	for _, requirement := range requirements {
		if err := requirement.Validate(now.Metadata()); err != nil {
			return fmt.Errorf("%w: %s", errConflict, err.Error())
		}
	}
	return nil
}

// sameHistorySettings requires a table to have the tags, branches and properties that it had.
type sameHistorySettings struct{ base table.Metadata }

func (sameHistorySettings) GetType() string { return "assert-same-history-settings" }

func (r sameHistorySettings) Validate(now table.Metadata) error {
	if !maps.EqualFunc(maps.Collect(r.base.Refs()), maps.Collect(now.Refs()), func(a, b table.SnapshotRef) bool { return a.Equals(b) }) ||
		!maps.Equal(r.base.Properties(), now.Properties()) {
		return errors.New("the table's tags, branches or properties have changed")
	}
	return nil
}
