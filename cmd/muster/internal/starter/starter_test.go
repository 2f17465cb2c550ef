package starter

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/yamlfile"
	"github.com/muster/muster/worker/command"
)

// validate returns what the schema says of a job file, and what Muster does.
func validate(t *testing.T, text []byte) (schemaErr, loadErr error) {
	compiler, path := jsonschema.NewCompiler(), filepath.Join(t.TempDir(), "jobs.yaml")
	expect.NoError(t, compiler.AddResource(SchemaName, expect.Must(jsonschema.UnmarshalJSON(bytes.NewReader(Schema())))))
	expect.NoError(t, os.WriteFile(path, text, 0o600))
	_, loadErr = command.Load(path)
	asJSON := expect.Must(expect.Must(yamlfile.Load(path)).JSON())
	return compiler.MustCompile(SchemaName).Validate(expect.Must(jsonschema.UnmarshalJSON(bytes.NewReader(asJSON)))), loadErr
}

func TestTheSchemaTakesEveryJobFileThatWeShip(t *testing.T) {
	texts := [][]byte{
		[]byte(jobFile),
		[]byte("{types: {a: {run: x}}, queues: {default: {settings: {retention: 3d}}}}"),
		[]byte("types: {a: {run: x, policy: {cpus: 2.5, memory: 16GiB, resources: {licence: 1}, max_resources: 'licence=5,disk=2'}}}"),
	}
	for _, name := range command.Templates() {
		texts = append(texts, expect.Must(command.TemplateText(name)))
	}
	for _, path := range expect.Must(filepath.Glob("../../../../examples/*.yaml")) {
		if text := expect.Must(os.ReadFile(path)); bytes.Contains(text, []byte("\ntypes:")) {
			texts = append(texts, text)
		}
	}
	for _, text := range texts {
		schemaErr, loadErr := validate(t, text)
		expect.NoError(t, schemaErr)
		expect.NoError(t, loadErr)
	}
}

func TestTheSchemaRefusesWhatMusterDoes(t *testing.T) {
	for _, wrong := range []string{
		"a: {runs: x}", "a.b: {run: x}", "a: {run: {x: y}}", "a: {run: x, kind: daemon}", "a: {run: x, stdin: tty}", "a: {run: x, concurrency: -1}",
		"a: {run: x, policy: {retries: 1}}", "a: {run: x, env: {1A: b}}", "a: {run: x, config: {n: {type: int}}}", "a: {run: x, detect: {find: x}}",
		"a: {run: x, warm: often}", "a: {run: x, warm: {jobs: 1}}", "a: {run: x, warm: {max_jobs: -1}}",
		"a: {run: x, policy: {resources: {licence: -1}}}", "a: {run: x, policy: {resources: {a.b: 1}}}", "a: {run: x, policy: {resources: [a]}}", "a: {run: x, policy: {cpus: {a: 1}}}",
	} {
		schemaErr, loadErr := validate(t, []byte("types: {"+wrong+"}"))
		if schemaErr == nil || loadErr == nil {
			t.Errorf("%s: the schema says %v, and Muster %v", wrong, schemaErr, loadErr)
		}
	}
}

// The keys that the reader knows stand in its source, as the keys of yamlfile.Fields.
func TestTheSchemaHasJustTheKeysThatAreRead(t *testing.T) {
	read := map[string]bool{}
	key := regexp.MustCompile(`"(\w+)"(?::|\] =) +(?:yamlfile\.|[rd]\.read|func\((?:n )?yamlfile)`)
	for _, path := range expect.Must(filepath.Glob("../../../../worker/command/*.go")) {
		for _, found := range key.FindAllStringSubmatch(string(expect.Must(os.ReadFile(path))), -1) {
			read[found[1]] = true
		}
	}
	described := map[string]bool{"types": true, "programs": true, "queues": true, "secrets": true, "files": true} // Only a program's own description has the last two.
	for _, s := range []schema{typeSchema(), typeSchema().Properties["detect"], fieldSchema(), healthSchema(), warmSchema(), programSchema()} {
		for name := range s.Properties {
			described[name] = true
		}
	}
	expect.Equal(t, strings.Join(slices.Sorted(maps.Keys(described)), " "), strings.Join(slices.Sorted(maps.Keys(read)), " "))
}
