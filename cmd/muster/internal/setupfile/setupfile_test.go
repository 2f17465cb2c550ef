package setupfile

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/cmd/muster/internal/starter"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/internal/yamlfile"
	pb "github.com/muster/muster/proto/muster/v1"
)

const everything = `
queues:
  default:
    settings: {retention: 3d, max_resources: {licence: 5}, context.empty: "", context: {version: 1.10, note: "null"}}
    tenants: {"a b.c": {weight: 3, max_gpus: unlimited}}
    types:
      backup:
        enabled: false
        config: {list: [a, 007, 2], object: {env: x, "<<": 1}, text: "two\nlines ", braces: '{{"{{"}}env.HOME}} {{other}}'}
    schedules:
      job:
        type: backup
        cron: "@every 5m"
        overlap: allow
        missed: none
        paused: true
        payload: {big: 1180591620717411303424, text: "no", list: [null, 1.50]}
        tenant: acme
        priority: -2
        batch: b
        dedupe_key: "1"
        on_duplicate: follow
        concurrency_key: k
        delay: 90s
        expire: 2d
        execution_timeout: none
        retry_limit: unlimited
        nodes: 2
        gpus: 0
        cpus: 0.25
        memory: 1500MB
        resources: {licence: 1}
        require: {zone: a}
        prefer: {disk: "true"}
        tags: {v: 1.10}
      odd: {type: backup, cron: "@daily", payload_json: '"caf\udce9"'}
      line:
        cron: 0 3 * * *
        tz: Asia/Tokyo
        priority: 3
        steps:
          one: {type: a, priority: 0, payload: 5}
          two: {type: b, needs: one, when: always, retry_limit: 2}
`

func parse(text string) ([]*Queue, error) {
	root, err := yamlfile.Parse("m.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	return read(root, "m.yaml", "", func(name string) (string, bool) {
		value, found := map[string]string{"TOKEN": `p"w\`, "EMPTY": ""}[name]
		return value, found
	})
}

// asSaved is what an export would have of queues that had been applied.
func asSaved(queues []*Queue) []*Queue {
	isReset := func(v *pb.SavedValue) bool { return settings.IsReset(&pb.Change{Value: v.Value}) }
	for _, q := range queues {
		q.Setup.Settings = slices.DeleteFunc(q.Setup.Settings, isReset)
		for _, named := range slices.Concat(q.Setup.Tenants, q.Setup.Types) {
			named.Settings = slices.DeleteFunc(named.Settings, isReset)
		}
		for i, s := range q.Setup.Schedules {
			q.Setup.Schedules[i] = api.DefinitionOf(s)
		}
	}
	return queues
}

func sameValues(a, b []*pb.SavedValue) bool {
	for i := range min(len(a), len(b)) {
		if a[i].Key != b[i].Key || settings.Text(a[i].Value) != settings.Text(b[i].Value) && !wire.SameJSON(a[i].Value, b[i].Value) {
			return false
		}
	}
	return len(a) == len(b)
}

func TestWhatIsWrittenReadsBackTheSameAndFitsTheSchema(t *testing.T) {
	compiler := jsonschema.NewCompiler()
	expect.NoError(t, compiler.AddResource("schema", expect.Must(jsonschema.UnmarshalJSON(bytes.NewReader(starter.SetupSchema())))))
	first := asSaved(expect.Must(parse(everything)))
	for _, text := range [][]byte{[]byte(everything), expect.Must(Write(first)), expect.Must(WriteJSON(first))} {
		a, b := first[0].Setup, asSaved(expect.Must(parse(string(text))))[0].Setup
		expect.Equal(t, sameValues(a.Settings, b.Settings) && sameValues(a.Tenants[0].Settings, b.Tenants[0].Settings) && sameValues(a.Types[0].Settings, b.Types[0].Settings), true)
		expect.Equal(t, string(wire.Readable(&pb.Setup{Schedules: b.Schedules})), string(wire.Readable(&pb.Setup{Schedules: a.Schedules})))
		asJSON := expect.Must(expect.Must(yamlfile.Parse("", text)).JSON())
		expect.NoError(t, expect.Must(compiler.Compile("schema")).Validate(expect.Must(jsonschema.UnmarshalJSON(bytes.NewReader(asJSON)))))
	}
	expect.Equal(t, first[0].Setup.Types[0].Settings[4].Value, `"{{env.HOME}} {{other}}"`)
}

func TestTheSampleHasEveryOption(t *testing.T) {
	written := string(expect.Must(Write(asSaved(expect.Must(parse(everything))))))
	for _, key := range api.OptionKeys() {
		if key != "at" {
			expect.Contains(t, written, " "+key+":")
		}
	}
}

func TestValueFromTheEnvironmentIsSensitive(t *testing.T) {
	q := expect.Must(parse(`{queues: {q: {types: {t: {config.url: "db://u:{{ env.TOKEN }}@h", config.list: ["{{env.TOKEN}}"], config.kept: (hidden), config.oops: $TOKEN}}}}}`))[0]
	expect.Equal(t, string(wire.Readable(q.Setup.Types[0])), `{"name":"t","settings":[{"key":"config.url","value":"db://u:p\"w\\@h","sensitive":true},`+
		`{"key":"config.list","value":["p\"w\\"],"sensitive":true},{"key":"config.kept","sensitive":true},{"key":"config.oops","value":"$TOKEN"}]}`)
	expect.Contains(t, q.Warnings[0], `write "{{env.TOKEN}}"`)
	for _, value := range []string{"db://u:${TOKEN}@h", "{{ENV.TOKEN}}"} {
		expect.Contains(t, expect.Must(parse(`{queues: {q: {types: {t: {config.url: "` + value + `"}}}}}`))[0].Warnings[0], `write "{{env.TOKEN}}"`)
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for queue, want := range map[string]string{
		`setings: {}`:                                                       `the nearest known one is "settings"`,
		`settings: {retention: soon}`:                                       "retention",
		`settings: {retension: }`:                                           `the nearest is "retention"`,
		`settings: {on_failure: inherit}`:                                   "only a type can inherit",
		`settings: {retention: "{{env.TOKEN}}"}`:                            "only a config value",
		`types: {t: {config.a: "{{env.EMPTY}}"}}`:                           "EMPTY, which is empty or not set",
		`types: {t: {config.a: {{env.TOKEN}}}}`:                             "needs quotes",
		`types: {t: {config.a: 1, config: {a: 2}}}`:                         "given twice",
		`types: {"a b": {}}`:                                                "job type name",
		`tenants: {"": {weight: 1}}`:                                        "needs a name",
		`schedules: {s: {type: t}}`:                                         "needs a cron",
		`schedules: {s: {cron: "@daily"}}`:                                  "either a type",
		`schedules: {s: {type: t, cron: "@daily", tz: Mars}}`:               "Mars",
		`schedules: {s: {type: t, cron: "@daily", overlap: yes}}`:           "skip or allow",
		`schedules: {s: {cron: "@daily", pipeline: absent.yaml}}`:           "absent.yaml",
		`schedules: {s: {cron: "@daily", steps: {a: {type: t, needs: a}}}}`: "cycle",
	} {
		_, err := parse("queues:\n  q:\n    " + queue)
		expect.Error(t, err, nil, "m.yaml:3: ", want)
	}
	_, err := parse("types: {backup: {retry_limit: 2}}\nqueues: {q: }")
	expect.Error(t, err, nil, "go under queues.NAME.types")
	_, err = parse("queues:")
	expect.Error(t, err, nil, "no queue")
}

func TestPipelineFileIsFoundBesideTheFile(t *testing.T) {
	dir := t.TempDir()
	expect.NoError(t, os.WriteFile(filepath.Join(dir, "p.yaml"), []byte("{tenant: a, retry_limit: 1, steps: {one: {type: t}}}"), 0o600))
	expect.NoError(t, os.WriteFile(filepath.Join(dir, "m.yaml"), []byte(`{queues: {q: {schedules: {s: {retry_limit: 2, pipeline: p.yaml, cron: "@daily"}}}}}`), 0o600))
	s := expect.Must(Load(filepath.Join(dir, "m.yaml"), "", os.LookupEnv))[0].Setup.Schedules[0]
	expect.Equal(t, string(wire.Readable(api.DefinitionOf(s))), `{"name":"s","cron":"@daily","tenant":"a","options":{"retry_limit":2},"steps":[{"name":"one","type":"t"}]}`)
}

func FuzzSetupFile(f *testing.F) {
	f.Add(everything)
	f.Fuzz(func(t *testing.T, text string) {
		if bytes.Contains([]byte(text), []byte("pipeline")) {
			t.Skip("it would read other files")
		}
		first, err := parse(text)
		if err != nil {
			return
		}
		again := asSaved(expect.Must(parse(string(expect.Must(Write(asSaved(first)))))))
		for i, q := range first {
			for at, s := range q.Setup.Schedules {
				other := again[i].Setup.Schedules[at]
				expect.Equal(t, wire.SameJSON(s.Payload, other.Payload) && proto.Equal(s.Options, other.Options), true)
			}
		}
	})
}
