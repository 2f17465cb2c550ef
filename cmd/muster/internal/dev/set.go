// Package dev drives the Muster that `muster dev` runs.
package dev

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
)

const (
	poll = 10 * time.Millisecond
	// describePatience is for the admin to read a reloaded descriptor.
	describePatience = 10 * time.Second
)

// Set saves values for each type that has them. A key is a config value's name
// or a policy setting, with "TYPE." before it for one type alone, or "context.NAME".
func Set(ctx context.Context, c *client.Client, types []worker.Type, values client.Settings) error {
	targets := targetsOf(types)
	changes := map[string]client.Settings{}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if strings.HasPrefix(key, "context.") {
			targets[key] = []target{{"", key}}
		}
		if targets[key] == nil {
			return api.Errorf(api.ErrInvalid, "--set %s: no job type has that config value or setting%s", key, spelling.Suggest(key, maps.Keys(targets)))
		}
		for _, t := range targets[key] {
			if changes[t.typeName] == nil {
				changes[t.typeName] = client.Settings{}
			}
			changes[t.typeName][t.key] = values[key]
		}
	}
	for _, typeName := range slices.Sorted(maps.Keys(changes)) {
		var err error
		if typeName == "" {
			_, err = c.SetQueue(ctx, changes[typeName])
		} else {
			_, err = c.SetType(ctx, typeName, changes[typeName])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// SetNew saves the values for the types and the fields that a reload has added. It
// leaves the others alone, since they may have been given other values by now.
func SetNew(ctx context.Context, c *client.Client, before, after []worker.Type, values client.Settings) error {
	ctx, cancel := context.WithTimeout(ctx, describePatience)
	defer cancel()
	known, targets := targetsOf(before), targetsOf(after)
	var failures []error
	for _, key := range slices.Sorted(maps.Keys(values)) {
		for _, t := range targets[key] {
			if slices.Contains(known[key], t) {
				continue
			}
			if err := t.setOnceDescribed(ctx, c, client.Settings{t.key: values[key]}); err != nil {
				failures = append(failures, fmt.Errorf("--set %s cannot be saved for %s: %w", key, t.typeName, err))
			}
		}
	}
	return errors.Join(failures...)
}

func (t target) setOnceDescribed(ctx context.Context, c *client.Client, values client.Settings) error {
	for {
		info, err := c.Type(ctx, t.typeName)
		if err == nil && slices.ContainsFunc(info.Settings, func(s *pb.Setting) bool { return s.Key == t.key }) {
			_, err = c.SetType(ctx, t.typeName, values)
			return err
		}
		if !wake.After(ctx, poll) {
			return cmp.Or(err, context.Cause(ctx))
		}
	}
}

type target struct{ typeName, key string }

// targetsOf lists every spelling of a key, with what it sets.
func targetsOf(types []worker.Type) map[string][]target {
	targets := map[string][]target{}
	for _, t := range types {
		keys := map[string]string{}
		for key := range settings.Policies.Keys() {
			keys[key] = key
		}
		for _, section := range slices.Concat(t.Descriptor().AdminForm, t.Descriptor().WorkerForm) {
			for _, field := range section.Fields {
				keys[field.Name], keys["config."+field.Name] = "config."+field.Name, "config."+field.Name
			}
		}
		for spelled, key := range keys {
			for _, prefix := range []string{"", t.Name() + "."} {
				targets[prefix+spelled] = append(targets[prefix+spelled], target{t.Name(), key})
			}
		}
	}
	return targets
}

// AwaitWorker returns once a worker has joined, and the admin has its descriptors.
func AwaitWorker(ctx context.Context, c *client.Client, id string, types []worker.Type) error {
	for {
		workers, err := c.Workers(ctx)
		if err != nil {
			return err
		}
		for _, w := range workers {
			if w.Id == id && len(w.Capabilities) > 0 {
				return refresh(ctx, c, types)
			}
		}
		select {
		case <-time.After(poll):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// refresh makes the job file win over whatever a data directory remembers.
func refresh(ctx context.Context, c *client.Client, types []worker.Type) error {
	for _, t := range types {
		if _, err := c.RefreshType(ctx, t.Name()); err != nil {
			return err
		}
	}
	return nil
}
