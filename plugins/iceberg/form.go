package iceberg

import "github.com/muster/muster/worker"

func stepNames() (names []string) {
	for _, s := range steps {
		names = append(names, s.name)
	}
	return names
}

func forCatalog(kind string) *worker.Condition {
	return &worker.Condition{Field: "catalog", Values: []string{kind}}
}

var descriptor = worker.Descriptor{
	Description: "Compact Iceberg tables, expire their snapshots, remove orphans and rewrite manifests",
	Policy:      map[string]string{"enabled": "false", "detection_interval": "1h", "detection_timeout": "30m", "retry_limit": "2", "retry_backoff": "1m"},
	AdminForm: []worker.Section{
		{Title: "Catalog", Fields: []worker.Field{
			{Name: "catalog", Type: worker.Enum, Label: "Kind", Options: []string{"rest", "directory", "sqlite"}, Default: "rest"},
			{Name: "location", Type: worker.String, Label: "Location", Required: true, Help: "Its URL, or the path of its folder or file on the workers"},
			{Name: "warehouse", Type: worker.String, Label: "Warehouse", ShowWhen: forCatalog("rest"), Help: "For a server that has several"},
			{Name: "credential", Type: worker.String, Label: "OAuth client", Sensitive: true, ShowWhen: forCatalog("rest"), Help: "ID:SECRET"},
			{Name: "token", Type: worker.String, Label: "Bearer token", Sensitive: true, ShowWhen: forCatalog("rest")},
			{Name: "catalog_name", Type: worker.String, Label: "Name", Default: "default", ShowWhen: forCatalog("sqlite"), Help: "As the tables' writers have it"},
			{Name: "properties", Type: worker.Object, Label: "Properties", Help: `Such as {"s3.endpoint": "…"}. Keys for S3 belong in the workers' environment`},
			{Name: "namespaces", Type: worker.List, Label: "Namespaces", Help: "Only the tables in and below these. With none, all"},
		}},
		{Title: "Work", Fields: []worker.Field{
			{Name: "steps", Type: worker.List, Label: "Steps", Options: stepNames(), Default: stepNames(), Min: "1"},
			{Name: "target_file_size", Type: worker.Bytes, Label: "Size of data files", Default: "256MiB", Min: "1KiB", Help: "One under three quarters of this is small"},
			{Name: "min_small_files", Type: worker.Integer, Label: "Small files", Default: 5, Min: "2", Help: "Compact a partition that has so many"},
			{Name: "snapshot_age", Type: worker.Duration, Label: "Keep snapshots for", Default: "168h"},
			{Name: "snapshots_to_keep", Type: worker.Integer, Label: "Keep at least", Default: 5, Min: "1", Max: "1000000"},
			{Name: "orphan_age", Type: worker.Duration, Label: "Keep orphans for", Default: "72h", Min: "1h", Help: "Longer than any write takes, since its files are orphans until it commits"},
			{Name: "min_manifests", Type: worker.Integer, Label: "Small manifests", Default: 5, Min: "2", Help: "Merge them once there are so many"},
		}},
	},
	WorkerForm: []worker.Section{{Title: "Commits", Fields: []worker.Field{
		{Name: "dry_run", Type: worker.Bool, Label: "Dry run", Default: false, Help: "Jobs count what they would do, and change nothing"},
		{Name: "commit_retries", Type: worker.Integer, Label: "Retries", Default: 5, Min: "0", Max: "100", Help: "For a commit that another writer got in before"},
	}}},
}
