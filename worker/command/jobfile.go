package command

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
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

// Load is [Machine.Load] on a machine with the defaults.
func Load(path string) ([]*Type, error) { return new(Machine).Load(context.Background(), path) }

// Load reads a job file, and starts each of its "programs" once to learn that one's types. An error has the file's name and the line.
func (m *Machine) Load(ctx context.Context, path string) ([]*Type, error) {
	m.noteRead(path)
	root, err := yamlfile.Load(path)
	if err != nil {
		return nil, err
	}
	types, describers, err := m.readFile(root, filepath.Dir(path))
	for i := 0; i < len(describers) && err == nil; i++ {
		var described []*Type
		if described, err = describers[i].describe(ctx); err != nil {
			err = fmt.Errorf("%s: %w", path, err)
		}
		for _, t := range described {
			if slices.ContainsFunc(types, func(other *Type) bool { return other.name == t.name }) {
				err = fmt.Errorf("%s: the program %s has the type %s, and the file has that already", path, t.origin, t.name)
			}
			types = append(types, t)
		}
	}
	if err != nil {
		return nil, err
	}
	if keys, _ := root.Pairs(); slices.ContainsFunc(keys, func(key yamlfile.Pair) bool { return key.Name == "queues" }) {
		m.logger().Info(fmt.Sprintf("a worker passes over \"queues\" in its job file: `muster apply %s` applies that part", path))
	}
	return types, nil
}

// readFile starts no program.
func (m *Machine) readFile(root yamlfile.Node, dir string) (types []*Type, describers []describer, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, nil, err
	}
	err = root.Read(yamlfile.Fields{
		"types": yamlfile.Each(func(entry yamlfile.Pair) error {
			reader := &typeReader{Type: &Type{name: entry.Name, dir: dir, machine: m}, fields: map[string]*pb.Field{}}
			types = append(types, reader.Type)
			return reader.read(entry)
		}),
		"programs": yamlfile.Each(func(entry yamlfile.Pair) error {
			d, err := readDescriber(entry, &Type{name: entry.Name, dir: dir, machine: m})
			describers = append(describers, d)
			return err
		}),
		// It is for `muster apply`, so that one file can serve both.
		"queues": func(yamlfile.Node) error { return nil },
	})
	if err == nil && len(types)+len(describers) == 0 {
		err = root.Errorf("the file has no job types: list them under \"types:\"")
	}
	return types, describers, err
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

func checkTypeName(entry yamlfile.Pair) error {
	return entry.Key.Wrap(subjects.CheckName("job type", entry.Name))
}

// descriptorFields are the keys that say what a type is.
func (r *typeReader) descriptorFields() yamlfile.Fields {
	return yamlfile.Fields{
		"description": yamlfile.Into(&r.descriptor.Description, yamlfile.Node.Text),
		"version": yamlfile.Into(&r.descriptor.Version, func(n yamlfile.Node) (uint32, error) {
			version, err := n.Count()
			return uint32(version), err
		}),
		"concurrency": yamlfile.Into(&r.concurrency, yamlfile.Node.Count),
		"config":      yamlfile.Each(r.readField),
		"policy":      yamlfile.Each(r.readSetting),
		"stop_timeout": func(n yamlfile.Node) error {
			return r.readSetting(yamlfile.Pair{Name: "stop_timeout", Key: n, Value: n})
		},
		"spawns": yamlfile.Into(&r.descriptor.Spawns, readSpawns),
	}
}

// startFields are those that say how its program starts, which it does at a stage.
func (r *typeReader) startFields(at stage) yamlfile.Fields {
	return yamlfile.Fields{
		"env":   yamlfile.Each(r.readVariable),
		"run":   yamlfile.Into(&r.run, r.programAt(at)),
		"image": yamlfile.Into(&r.image, r.readImage),
		"container_args": yamlfile.Into(&r.ownArgs, func(n yamlfile.Node) ([]string, error) {
			r.imageOnly = append(r.imageOnly, n)
			return n.Texts()
		}),
	}
}

func (r *typeReader) read(entry yamlfile.Pair) error {
	fields := yamlfile.Fields{
		"detect":  r.readDetect,
		"stdin":   yamlfile.Into(&r.stdin, readStdin),
		"kind":    yamlfile.Into(&r.service, readKind),
		"health":  r.readHealth,
		"prewarm": yamlfile.Into(&r.prewarm, r.programAt(prewarming)),
		"warm":    yamlfile.Into(&r.warm, readWarm),
	}
	maps.Copy(fields, r.descriptorFields())
	maps.Copy(fields, r.startFields(running))
	if err := cmp.Or(checkTypeName(entry), entry.Value.Read(fields)); err != nil {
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
	}
	return cmp.Or(r.checkImage(), r.checkUses(), r.checkConditions(), r.checkWarm(entry.Key))
}

func (r *typeReader) checkImage() error {
	if len(r.imageOnly) > 0 && r.image == nil {
		return r.imageOnly[0].Errorf("\"container_args\" is only for a type with an \"image\"")
	}
	return nil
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
		"warm": yamlfile.Into(&r.detectsWarm, yamlfile.Node.Bool),
	})
	ways := slices.DeleteFunc([]bool{r.detect != nil, r.glob != nil, r.detectsWarm}, func(given bool) bool { return !given })
	if err == nil && len(ways) != 1 {
		return n.Errorf("\"detect\" takes either \"run\" or \"glob\", or \"warm: true\" to ask a warm program")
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
