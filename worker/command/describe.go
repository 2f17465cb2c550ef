package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/yamlfile"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/secret"
	"github.com/muster/muster/worker/internal/warm"
)

const (
	// describePatience is when the log says what the worker's start is waiting for.
	describePatience = 10 * time.Second
	// keptOutput is how much of a failed start is shown.
	keptOutput = 16 << 10
)

// A describer is a warm program that says itself which types it has.
type describer struct {
	// Type has what they all share.
	*Type
	// limits are those of the job file, if any. They go before the program's own.
	limits *yamlfile.Node
}

// readDescriber reads an entry of "programs".
func readDescriber(entry yamlfile.Pair, shared *Type) (describer, error) {
	r := &typeReader{Type: shared}
	d, fields := describer{Type: shared}, r.startFields(detecting)
	r.origin, r.warm = entry.Name, &warm.Limits{Idle: defaultIdle}
	fields["python"] = yamlfile.Into(&r.python, yamlfile.Node.Text)
	fields["warm"] = func(n yamlfile.Node) error {
		limits, err := readWarm(n)
		if err == nil && limits == nil {
			err = n.Errorf("a program that describes its own types is always warm")
		} else if n.IsMapping() {
			d.limits = &n
		}
		return err
	}
	if err := entry.Value.Read(fields); err != nil {
		return d, err
	}
	if r.run != nil && r.python != "" || r.run == nil && r.python == "" && r.image == nil {
		return d, entry.Key.Errorf("the program %s needs either \"run\" or \"python\"", entry.Name)
	}
	r.run = cmp.Or(r.run, &program{})
	if at := slices.IndexFunc(r.startValues(), func(p part) bool { return slices.Contains(sources, p.path[0]) || p.from() == prewarming }); at >= 0 {
		return d, entry.Key.Errorf("the program %s cannot use {{%s}}, since it starts before the worker has joined a queue", entry.Name, r.startValues()[at].name())
	}
	return d, cmp.Or(r.checkImage(), r.checkUses(), r.checkWarm(entry.Key))
}

// Python returns the types of a muster.App, which is named as in "tasks:app". It imports the app once to learn them.
// The interpreter is that of the active virtual environment, or else of the PATH. It starts in the present folder.
func (m *Machine) Python(ctx context.Context, app string) ([]*Type, error) {
	dir, err := filepath.Abs(".")
	if err != nil {
		return nil, err
	}
	if app == "" {
		return nil, errors.New("name a Python app as MODULE:VARIABLE, such as tasks:app")
	}
	return describer{Type: &Type{name: app, origin: app, python: app, run: &program{}, dir: dir, machine: m, warm: &warm.Limits{Idle: defaultIdle}}}.describe(ctx)
}

func (d describer) describe(ctx context.Context) ([]*Type, error) {
	if d.python != "" && d.image == nil {
		d.machine.noteRead(pythonFiles(d.python, d.dir)...)
	}
	answer, err := d.ask(ctx)
	if err != nil {
		return nil, fmt.Errorf("%s did not say which job types it has: %w", d.origin, err)
	}
	types, err := d.read(answer)
	if err != nil {
		// The line would always be 1.
		return nil, errors.New(strings.Replace(err.Error(), d.origin+":1:", d.origin+":", 1))
	}
	if d.limits != nil {
		err = readLimits(*d.limits, d.warm)
	}
	return types, err
}

// ask starts a process for just this question. With a worker's GPUs, it would be of no use to any job.
func (d describer) ask(ctx context.Context) (json.RawMessage, error) {
	secrets, err := secret.ReadAll(d.machine.SecretsDir, d.secrets)
	if err == nil && d.image != nil {
		err = d.machine.openEngine(ctx)
	}
	if err != nil {
		return nil, err
	}
	values := &scope{kind: d.Type, stage: detecting, warm: true, job: &worker.Job[json.RawMessage]{JobInfo: worker.JobInfo{Secrets: secrets}}}
	program, err := d.warmProgram(values)
	if err != nil {
		return nil, err
	}
	slow := time.AfterFunc(describePatience, func() { d.logger().Warn("waiting for a program to say which job types it has", "program", d.origin) })
	defer slow.Stop()
	var pool warm.Pool
	defer pool.Close()
	mask, kept := maskOf(values.job), &lastWords{size: keptOutput}
	output := mask.Writer(kept)
	answer, err := pool.Call(ctx, program, &warm.Call{Verb: "describe", Body: []byte(`{"files":true}`), Output: output, Note: func(string) {}})
	if _ = output.Flush(); err != nil && kept.all() != "" {
		err = fmt.Errorf("%w\n%s", err, kept.all())
	}
	return answer, mask.Error(err)
}

// read takes types as a job file has them, less the keys that say how to run them.
func (d describer) read(answer json.RawMessage) (types []*Type, err error) {
	root, err := yamlfile.Parse(d.origin, answer)
	if err != nil {
		return nil, err
	}
	err = root.Read(yamlfile.Fields{
		"warm":  func(n yamlfile.Node) error { return readLimits(n, d.warm) },
		"files": d.readFiles,
		"types": yamlfile.Each(func(entry yamlfile.Pair) error {
			t, err := d.readType(entry)
			if types = append(types, t); err != nil {
				return fmt.Errorf("%w, in the type %.80s", err, entry.Name)
			}
			return nil
		}),
	})
	if err == nil && len(types) == 0 {
		err = root.Errorf("it has no job types")
	}
	return types, err
}

// readFiles takes those that the program says it is made of. In an image, they are not this machine's.
func (d describer) readFiles(n yamlfile.Node) error {
	paths, err := n.Texts()
	if d.image == nil {
		for _, path := range paths {
			d.machine.noteRead(inFolder(d.dir, path))
		}
	}
	return err
}

func inFolder(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

func (d describer) readType(entry yamlfile.Pair) (*Type, error) {
	r := &typeReader{Type: new(*d.Type), fields: map[string]*pb.Field{}}
	r.name = entry.Name
	fields := r.descriptorFields()
	fields["detect"] = yamlfile.Into(&r.detectsWarm, yamlfile.Node.Bool)
	fields["secrets"] = func(n yamlfile.Node) error {
		names, err := n.Texts()
		for _, name := range names {
			err = cmp.Or(err, n.Wrap(secret.CheckName(name)))
		}
		r.secrets = slices.Concat(r.secrets, names)
		return err
	}
	return r.Type, cmp.Or(checkTypeName(entry), entry.Value.Read(fields), r.checkConditions())
}
