// Package setupfile reads and writes the file of `muster apply` and `muster export`.
package setupfile

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/internal/yamlfile"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// A Queue is the setup of one.
type Queue struct {
	Name  string
	Setup *pb.Setup
	// Warnings name what was read as it is written, and is unlikely to be meant so.
	Warnings []string

	file      string
	lookUpEnv func(string) (string, bool)
	// places has the key of each thing, by its path in the setup.
	places map[string]yamlfile.Node
}

// Load reads a file, or standard input for "-". With only, it passes over every other queue.
// It checks all that can be without a server.
func Load(path, only string, lookUpEnv func(string) (string, bool)) ([]*Queue, error) {
	root, err := yamlfile.Load(path)
	if err != nil {
		return nil, err
	}
	return read(root, path, only, lookUpEnv)
}

func read(root yamlfile.Node, path, only string, lookUpEnv func(string) (string, bool)) (queues []*Queue, err error) {
	err = root.Read(yamlfile.Fields{
		"queues": yamlfile.Each(func(entry yamlfile.Pair) error {
			if only != "" && entry.Name != only {
				return nil
			}
			q := &Queue{Name: entry.Name, Setup: &pb.Setup{}, file: path, lookUpEnv: lookUpEnv, places: map[string]yamlfile.Node{"": entry.Key}}
			queues = append(queues, q)
			return cmp.Or(entry.Key.Wrap(subjects.CheckName("queue", q.Name)), q.read(entry.Value))
		}),
		// One file can be a job file too.
		"types":    yamlfile.Each(checkIsJobType),
		"programs": func(yamlfile.Node) error { return nil },
	})
	switch {
	case err != nil || len(queues) > 0:
		return queues, err
	case only != "":
		return nil, root.Errorf("the file has no queue %.80q", only)
	}
	return nil, root.Errorf(`the file has no queue: list them under "queues:", as ` + "`muster export` does")
}

// checkIsJobType refuses settings that would else be passed over.
func checkIsJobType(entry yamlfile.Pair) error {
	pairs, err := entry.Value.Pairs()
	for _, pair := range pairs {
		if pair.Name != "stop_timeout" && settings.Policies.CheckKey(pair.Name) == nil || strings.HasPrefix(pair.Name, configPrefix) {
			return pair.Key.Errorf(`the "types" at the top of a file are for workers: the settings of %s go under queues.NAME.types`, entry.Name)
		}
	}
	return err
}

func (q *Queue) read(n yamlfile.Node) error {
	named := func(part string, into *[]*pb.SavedValues, check func(string) error, of kind) func(yamlfile.Node) error {
		return yamlfile.Each(func(entry yamlfile.Pair) error {
			values, path := &pb.SavedValues{Name: entry.Name}, part+"."+entry.Name
			*into, q.places[path] = append(*into, values), entry.Key
			return cmp.Or(entry.Key.Wrap(check(entry.Name)), q.readValues(path, of, &values.Settings)(entry.Value))
		})
	}
	return n.Read(yamlfile.Fields{
		"settings":  q.readValues("settings", kind{settings.Queues.Check, settings.Queues.CheckKey, contextPrefix}, &q.Setup.Settings),
		"tenants":   named("tenants", &q.Setup.Tenants, checkTenant, kind{settings.Tenants.Check, settings.Tenants.CheckKey, ""}),
		"types":     named("types", &q.Setup.Types, checkType, kind{settings.Policies.Check, settings.Policies.CheckKey, configPrefix}),
		"schedules": yamlfile.Each(q.readSchedule),
	})
}

func checkType(name string) error { return subjects.CheckName("job type", name) }

func checkTenant(name string) error {
	if name == "" {
		return fmt.Errorf("a tenant needs a name: the jobs that give none are of %q", api.DefaultTenant)
	}
	return limits.CheckText("tenant", name, limits.Tenant)
}

const configPrefix, contextPrefix = "config.", "context."

// A kind is the table of some settings, and what starts the keys that are not in it.
type kind struct {
	check    func(key, text string) error
	checkKey func(key string) error
	prefix   string
}

// readValues also takes config and context as mappings of their own.
func (q *Queue) readValues(path string, of kind, into *[]*pb.SavedValue) func(yamlfile.Node) error {
	one := func(key string, entry yamlfile.Pair) error {
		if _, twice := q.places[path+"."+key]; twice && slices.ContainsFunc(*into, func(v *pb.SavedValue) bool { return v.Key == key }) {
			return entry.Key.Errorf("%.80s is given twice", key)
		}
		value, err := q.readValue(key, of, entry.Value)
		*into, q.places[path+"."+key] = append(*into, value), entry.Key
		return entry.Key.Wrap(err)
	}
	return yamlfile.Each(func(entry yamlfile.Pair) error {
		if entry.Name+"." == of.prefix {
			return yamlfile.Each(func(inner yamlfile.Pair) error { return one(of.prefix+inner.Name, inner) })(entry.Value)
		}
		return one(entry.Name, entry)
	})
}

// readValue takes a scalar as it is spelled, since a string may spell a value of any type.
func (q *Queue) readValue(key string, of kind, n yamlfile.Node) (*pb.SavedValue, error) {
	value := &pb.SavedValue{Key: key}
	if text, err := n.Text(); err == nil && !n.IsNull() {
		value.Value = wire.Quote(text)
	} else if encoded, err := n.JSON(); err == nil {
		value.Value = string(encoded)
	} else {
		return nil, errors.Unwrap(err)
	}
	name, isFree := strings.CutPrefix(key, of.prefix)
	switch isFree = isFree && of.prefix != ""; {
	case isFree && of.prefix == configPrefix:
		return value, cmp.Or(subjects.CheckName("config value", name), q.fillFromEnvironment(value))
	case fromEnvironment.MatchString(value.Value) && !isFree:
		return nil, fmt.Errorf("%s: only a config value can come from the environment", key)
	case isFree:
		q.warnOfVariable(n, value.Value)
		return value, subjects.CheckName("context", name)
	case n.IsNull():
		return value, of.checkKey(key)
	}
	return value, of.check(key, settings.Text(value.Value))
}

// Locate gives each fault of a refusal its line in the file.
func (q *Queue) Locate(refusal error) error {
	fault := api.AsError(refusal)
	if len(fault.Fields) == 0 {
		return refusal
	}
	var lines []string
	for _, path := range slices.Sorted(maps.Keys(fault.Fields)) {
		place, found := q.places[path]
		if !found {
			place = q.places[""]
		}
		lines = append(lines, place.Errorf("%s: %s", path, fault.Fields[path]).Error())
	}
	return api.Errorf(fault, "%s", strings.Join(lines, "\n"))
}
