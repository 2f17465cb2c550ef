package command

import (
	"cmp"
	"encoding/json"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/yamlfile"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

var variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

// Load reads a job file. An error has the file's name and the line.
func Load(path string) ([]*Type, error) {
	root, err := yamlfile.Load(path)
	if err != nil {
		return nil, err
	}
	return readTypes(root, filepath.Dir(path))
}

func readTypes(root yamlfile.Node, dir string) ([]*Type, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	var types []*Type
	err = root.Read(yamlfile.Fields{"types": yamlfile.Each(func(entry yamlfile.Pair) error {
		reader := &typeReader{Type: &Type{name: entry.Name, dir: dir, machine: &Machine{}}, fields: map[string]*pb.Field{}}
		types = append(types, reader.Type)
		return reader.read(entry)
	})})
	if err == nil && len(types) == 0 {
		err = root.Errorf("the file has no job types: list them under \"types:\"")
	}
	if err != nil {
		return nil, err
	}
	return types, nil
}

type typeReader struct {
	*Type
	fields     map[string]*pb.Field
	conditions []conditionUse
	// uses are checked once the whole type has been read, since config may come last.
	uses []use
	// serviceOnly and imageOnly are keys that need another.
	serviceOnly, imageOnly []yamlfile.Node
}

type use struct {
	template template
	at       yamlfile.Node
	stage    stage
}

func (r *typeReader) read(entry yamlfile.Pair) error {
	var version int
	err := cmp.Or(entry.Key.Wrap(subjects.CheckName("job type", entry.Name)), entry.Value.Read(yamlfile.Fields{
		"description": yamlfile.Into(&r.descriptor.Description, yamlfile.Node.Text),
		"version":     yamlfile.Into(&version, yamlfile.Node.Count),
		"concurrency": yamlfile.Into(&r.concurrency, yamlfile.Node.Count),
		"config":      yamlfile.Each(r.readField),
		"policy":      yamlfile.Each(r.readSetting),
		"stop_timeout": func(n yamlfile.Node) error {
			return r.readSetting(yamlfile.Pair{Name: "stop_timeout", Key: n, Value: n})
		},
		"env":     yamlfile.Each(r.readVariable),
		"detect":  r.readDetect,
		"spawns":  yamlfile.Into(&r.descriptor.Spawns, readSpawns),
		"run":     yamlfile.Into(&r.run, r.programAt(running)),
		"stdin":   yamlfile.Into(&r.stdin, readStdin),
		"kind":    yamlfile.Into(&r.service, readKind),
		"health":  r.readHealth,
		"prewarm": yamlfile.Into(&r.prewarm, r.programAt(prewarming)),
		"image":   yamlfile.Into(&r.image, r.readImage),
		"container_args": yamlfile.Into(&r.ownArgs, func(n yamlfile.Node) ([]string, error) {
			r.imageOnly = append(r.imageOnly, n)
			return n.Texts()
		}),
	}))
	if r.descriptor.Version = uint32(version); err != nil {
		return err
	}
	if r.run == nil && r.image != nil {
		r.run = &program{}
	}
	switch {
	case r.run == nil && (r.service || r.prewarm != nil || r.detect == nil && r.glob == nil):
		return entry.Key.Errorf("the type %s needs \"run\": the program to run for each job", r.name)
	case len(r.serviceOnly) > 0 && !r.service:
		return r.serviceOnly[0].Errorf("\"health\" is only for a type with \"kind: service\"")
	case len(r.descriptor.Spawns) > 0 && r.service:
		return entry.Key.Errorf("the service %s cannot have \"spawns\": children are made when a job completes, and a service never does", r.name)
	case len(r.imageOnly) > 0 && r.image == nil:
		return r.imageOnly[0].Errorf("\"container_args\" is only for a type with an \"image\"")
	}
	return cmp.Or(r.checkUses(), r.checkConditions())
}

// checkUses also notes the secrets that the type names.
func (r *typeReader) checkUses() error {
	for _, u := range r.uses {
		for _, p := range u.template {
			if err := p.check(slices.Sorted(maps.Keys(r.fields)), u.stage, r.service); err != nil {
				return u.at.Wrap(err)
			}
			if name, isSecret := strings.CutPrefix(p.name(), secretPrefix); isSecret {
				r.secrets = append(r.secrets, name)
			}
		}
	}
	return nil
}

func (r *typeReader) readImage(n yamlfile.Node) (template, error) {
	if text, _ := n.Text(); n.IsNull() || n.IsScalar() && strings.TrimSpace(text) == "" {
		return nil, n.Errorf("\"image\" is empty")
	}
	return r.readTemplate(n, prewarming)
}

func (r *typeReader) programAt(at stage) func(yamlfile.Node) (*program, error) {
	return func(n yamlfile.Node) (*program, error) { return r.readProgram(n, at) }
}

func (r *typeReader) readTemplate(n yamlfile.Node, at stage) (template, error) {
	text, err := n.Text()
	if err != nil {
		return nil, err
	}
	parsed, err := parseTemplate(text)
	r.uses = append(r.uses, use{parsed, n, at})
	return parsed, n.Wrap(err)
}

func (r *typeReader) readProgram(n yamlfile.Node, at stage) (*program, error) {
	if n.IsScalar() {
		script, _ := n.Text() // It is a scalar.
		if n.IsNull() || strings.TrimSpace(script) == "" {
			return nil, n.Errorf("\"run\" is empty")
		}
		if found := placeholder.FindString(script); found != "" {
			return nil, n.Errorf("a string in \"run\" goes to the shell, so it may not hold %s: pass the value through \"env\", or write \"run\" as a list", found)
		}
		return &program{script: script}, nil
	}
	items, err := n.Items()
	if err == nil && len(items) == 0 {
		err = n.Errorf("\"run\" is empty")
	}
	parsed := &program{args: make([]template, len(items))}
	for i := 0; i < len(items) && err == nil; i++ {
		parsed.args[i], err = r.readTemplate(items[i], at)
	}
	return parsed, err
}

func (r *typeReader) readDetect(n yamlfile.Node) error {
	err := n.Read(yamlfile.Fields{
		"run":  yamlfile.Into(&r.detect, r.programAt(detecting)),
		"glob": yamlfile.Into(&r.glob, r.readGlob),
	})
	if err == nil && (r.detect == nil) == (r.glob == nil) {
		return n.Errorf("\"detect\" takes either \"run\" or \"glob\"")
	}
	return err
}

func (r *typeReader) readGlob(n yamlfile.Node) (template, error) {
	glob, err := r.readTemplate(n, detecting)
	if text, _ := n.Text(); err == nil && (text == "" || !doublestar.ValidatePattern(placeholder.ReplaceAllString(text, "x"))) {
		err = n.Errorf("%q is not a glob pattern", text)
	}
	return glob, err
}

func (r *typeReader) readVariable(entry yamlfile.Pair) error {
	if !variableName.MatchString(entry.Name) {
		return entry.Key.Errorf("%q cannot be the name of an environment variable", entry.Name)
	}
	value, err := r.readTemplate(entry.Value, running)
	r.env = append(r.env, envEntry{entry.Name, value})
	return err
}

func (r *typeReader) readSetting(entry yamlfile.Pair) error {
	text, err := entry.Value.Text()
	if entry.Value.IsMapping() && settings.Policies.TakesMapping(entry.Name) {
		var object json.RawMessage
		object, err = entry.Value.JSON()
		text = string(object)
	}
	if r.descriptor.Policy == nil {
		r.descriptor.Policy = map[string]string{}
	}
	if _, twice := r.descriptor.Policy[entry.Name]; twice {
		return entry.Key.Errorf("%q is given both beside \"run\" and under \"policy\"", entry.Name)
	}
	r.descriptor.Policy[entry.Name] = text
	return cmp.Or(entry.Key.Wrap(settings.Policies.CheckKey(entry.Name)), err, entry.Value.Wrap(settings.Policies.Check(entry.Name, text)))
}
