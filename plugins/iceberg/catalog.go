package iceberg

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/catalog"
	_ "github.com/apache/iceberg-go/catalog/hadoop" // These register themselves.
	_ "github.com/apache/iceberg-go/catalog/rest"
	_ "github.com/apache/iceberg-go/catalog/sql"
	"github.com/apache/iceberg-go/table"
	_ "modernc.org/sqlite"

	"github.com/muster/muster/worker"
)

func openUpkeep(ctx context.Context, config worker.Values, log io.Writer) (*upkeep, error) {
	properties, err := propertiesOf(config)
	if err != nil {
		return nil, err
	}
	opened, err := catalog.Load(ctx, config.String("catalog_name"), properties)
	if err != nil {
		return nil, fmt.Errorf("opening the %s catalog: %w", config.String("catalog"), err)
	}
	return &upkeep{catalog: opened, config: config, log: log, notes: log, failedPartitions: map[string]bool{}}, nil
}

func propertiesOf(config worker.Values) (iceberg.Properties, error) {
	properties := iceberg.Properties{}
	if given := config["properties"]; given != nil && json.Unmarshal(given, &properties) != nil {
		return nil, worker.NoRetry(errors.New("each value in config.properties must be a string"))
	}
	kind, location := config.String("catalog"), config.String("location")
	if kind == "rest" {
		properties["snapshot-loading-mode"] = "all"
		for name, value := range map[string]string{"type": "rest", "uri": location, "warehouse": config.String("warehouse"), "credential": config.String("credential"), "token": config.String("token")} {
			if value != "" {
				properties[name] = value
			}
		}
		return properties, nil
	}
	// A mistyped path would be taken for a new and empty catalog.
	if _, err := os.Stat(location); err != nil {
		return nil, fmt.Errorf("the %s catalog is not on this worker: %w", kind, err)
	}
	maps.Copy(properties, map[string]iceberg.Properties{
		"directory": {"type": "hadoop", "warehouse": location},
		"sqlite":    {"type": "sql", "sql.driver": "sqlite", "sql.dialect": "sqlite", "uri": location + "?_pragma=busy_timeout(10000)"},
	}[kind])
	return properties, nil
}

func (u *upkeep) close() {
	if closer, closes := u.catalog.(io.Closer); closes {
		_ = closer.Close() // Every commit has been answered.
	}
}

// listTables takes each namespace once: some catalogs list its children, and others all that is below it.
func (u *upkeep) listTables(ctx context.Context) (ids []table.Identifier, err error) {
	namespaces, err := u.catalog.ListNamespaces(ctx, nil)
	if err != nil {
		return nil, fmt.Errorf("listing the namespaces: %w", err)
	}
	for seen := map[string]bool{}; len(namespaces) > 0; namespaces = namespaces[1:] {
		namespace := namespaces[0]
		if seen[keyOf(namespace)] {
			continue
		}
		seen[keyOf(namespace)] = true
		below, err := u.catalog.ListNamespaces(ctx, namespace)
		if err != nil && !errors.Is(err, catalog.ErrNoSuchNamespace) {
			return nil, fmt.Errorf("listing %s: %w", nameOf(namespace), err)
		}
		namespaces = append(namespaces, below...)
		for id, err := range u.catalog.ListTables(ctx, namespace) {
			if err != nil {
				return nil, fmt.Errorf("listing %s: %w", nameOf(namespace), err)
			}
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// covers reports whether a table is in or below one of the namespaces that the form names.
func (u *upkeep) covers(id table.Identifier) bool {
	chosen := u.config.Strings("namespaces")
	return len(chosen) == 0 || slices.ContainsFunc(chosen, func(namespace string) bool {
		return strings.HasPrefix(nameOf(id[:len(id)-1])+".", namespace+".")
	})
}
