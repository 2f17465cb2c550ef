package iceberg

import (
	"context"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"
)

// countSmallManifests counts only those that merge, or a large table would have work for ever.
func countSmallManifests(ctx context.Context, u *upkeep, t *table.Table) (n int, err error) {
	if t.CurrentSnapshot() == nil {
		return 0, nil
	}
	files, err := t.FS(ctx)
	if err != nil {
		return 0, err
	}
	manifests, err := t.CurrentSnapshot().Manifests(files)
	bySpec := map[int32]int{}
	for _, manifest := range manifests {
		if isSmall(t, manifest) {
			bySpec[manifest.PartitionSpecID()]++
		}
	}
	for _, small := range bySpec {
		if small >= int(u.config.Int("min_manifests")) {
			n += small
		}
	}
	return n, err
}

func isSmall(t *table.Table, manifest iceberg.ManifestFile) bool {
	target := t.Properties().GetInt64(table.ManifestTargetSizeBytesKey, table.ManifestTargetSizeBytesDefault)
	return manifest.ManifestContent() == iceberg.ManifestContentData && manifest.Length() < target/2 && canWrite(t, manifest.PartitionSpecID())
}

func rewriteManifests(ctx context.Context, u *upkeep, t *table.Table) error {
	if n, err := countSmallManifests(ctx, u, t); err != nil || n == 0 {
		return err
	}
	transaction := t.NewTransaction()
	result, err := transaction.RewriteManifests(ctx, table.WithRewriteManifestPredicate(func(manifest iceberg.ManifestFile) bool { return isSmall(t, manifest) }))
	if err != nil {
		return err
	}
	if _, err = u.commitRewrite(ctx, t, transaction, nil); err == nil {
		u.report.ManifestsRewritten = len(result.RewrittenManifests)
	}
	return err
}
