package setupfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/internal/yamlfile"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Write returns the file that Load reads back as these queues.
func Write(queues []*Queue) ([]byte, error) {
	all := mapping{}
	for _, q := range queues {
		all.put(q.Name, writeQueue(q.Setup).node())
	}
	root := mapping{}
	root.put("queues", all.node())
	return encode(root.node())
}

// WriteJSON is Write in JSON, on one line.
func WriteJSON(queues []*Queue) ([]byte, error) {
	text, err := Write(queues)
	root, parseErr := yamlfile.Parse("the export", text)
	if err = cmp.Or(err, parseErr); err != nil {
		return nil, err
	}
	text, err = root.JSON()
	return append(text, '\n'), err
}

func encode(n *yaml.Node) ([]byte, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err := cmp.Or(encoder.Encode(n), encoder.Close())
	return out.Bytes(), err
}

type mapping []*yaml.Node

func (m *mapping) put(key string, value *yaml.Node) { *m = append(*m, quoted(key), value) }

// text and nest leave out what is empty.
func (m *mapping) text(key, text string) {
	if text != "" {
		m.put(key, scalar(text))
	}
}

func (m *mapping) nest(key string, inner mapping) {
	if len(inner) > 0 {
		m.put(key, inner.node())
	}
}

func (m mapping) node() *yaml.Node { return &yaml.Node{Kind: yaml.MappingNode, Content: m} }

// quoted is a string, with quotes where it needs them. The encoder's other styles do not keep all text as it is.
func quoted(text string) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
	if text == "<<" || strings.ContainsAny(text, " \t\r\n\u0085\u2028\u2029") {
		n.Style = yaml.DoubleQuotedStyle
	}
	return n
}

// scalar is for a value that is read as it is spelled, so a number needs no quotes.
func scalar(text string) *yaml.Node {
	if text != "" && text == strings.TrimSpace(text) && strings.ContainsAny(text[:1], "-0123456789tf") && json.Valid([]byte(text)) {
		return &yaml.Node{Kind: yaml.ScalarNode, Value: text}
	}
	return quoted(text)
}

// document returns nil for JSON that YAML would not give back the same.
func document(text string) *yaml.Node {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	n := nextValue(decoder)
	wrapped, err := encode(&yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{n}})
	root, parseErr := yamlfile.Parse("", wrapped)
	if cmp.Or(err, parseErr) != nil || strings.TrimSpace(text) == "null" {
		return nil
	}
	if again, err := root.JSON(); err != nil || !wire.SameJSON(string(again), "["+text+"]") {
		return nil
	}
	return n
}

// nextValue takes JSON that is known to be valid.
func nextValue(decoder *json.Decoder) *yaml.Node {
	token, _ := decoder.Token()
	switch token := token.(type) {
	case json.Delim:
		n := &yaml.Node{Kind: yaml.SequenceNode}
		if token == '{' {
			n.Kind = yaml.MappingNode
		}
		for decoder.More() {
			n.Content = append(n.Content, nextValue(decoder))
		}
		_, _ = decoder.Token() // It closes the value.
		return n
	case string:
		return quoted(token)
	case nil:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: "null"}
	default:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(token)}
	}
}

func writeQueue(setup *pb.Setup) (queue mapping) {
	named := func(all []*pb.SavedValues) (m mapping) {
		for _, one := range all {
			m.nest(one.Name, writeValues(one.Settings))
		}
		return m
	}
	var schedules mapping
	for _, s := range setup.Schedules {
		schedules.nest(s.Name, writeSchedule(s))
	}
	queue.nest("settings", writeValues(setup.Settings))
	queue.nest("tenants", named(setup.Tenants))
	queue.nest("types", named(setup.Types))
	queue.nest("schedules", schedules)
	return queue
}

func writeValues(values []*pb.SavedValue) (m mapping) {
	for _, v := range values {
		value := strings.TrimSpace(v.Value)
		if strings.HasPrefix(v.Key, configPrefix) {
			value = withoutPlaceholders(value)
		}
		var n *yaml.Node
		switch {
		case v.Sensitive:
			n = scalar(settings.Text(form.HiddenValue))
			n.LineComment = `apply keeps the saved value; "{{env.NAME}}" sets it`
		case strings.HasPrefix(value, "{") || strings.HasPrefix(value, "["):
			n = document(value)
		}
		m.put(v.Key, cmp.Or(n, scalar(settings.Text(value))))
	}
	return m
}

// writeSchedule takes a definition, which has no defaults.
func writeSchedule(s *pb.Schedule) (m mapping) {
	m.text("type", s.Type)
	m.text("cron", s.Cron)
	m.text("tz", s.TimeZone)
	if s.Overlap == pb.Overlap_OVERLAP_ALLOW {
		m.text("overlap", "allow")
	}
	if s.Missed == pb.Missed_MISSED_NONE {
		m.text("missed", "none")
	}
	if s.GetPaused() {
		m.text("paused", "true")
	}
	if m.text("tenant", s.Tenant); s.Priority != 0 {
		m.text("priority", fmt.Sprint(s.Priority))
	}
	m.work(s.Payload, s.Options)
	var steps mapping
	for _, step := range s.Steps {
		var one mapping
		if one.text("type", step.Type); len(step.Needs) > 0 {
			needs := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
			for _, need := range step.Needs {
				needs.Content = append(needs.Content, quoted(need))
			}
			one.put("needs", needs)
		}
		one.text("when", step.When.Word())
		one.work(step.Payload, step.Options)
		steps.nest(step.Name, one)
	}
	m.nest("steps", steps)
	return m
}

func (m *mapping) work(payload string, o *pb.Options) {
	if payload != "" {
		if n := document(payload); n != nil {
			m.put("payload", n)
		} else {
			m.put("payload_json", quoted(payload))
		}
	}
	if o == nil {
		return
	}
	m.text("tenant", o.Tenant)
	m.text("priority", given(o.Priority, func(n int32) string { return fmt.Sprint(n) }))
	m.text("batch", o.Batch)
	m.text("dedupe_key", o.DedupeKey)
	m.text("on_duplicate", o.OnDuplicate.Word())
	m.text("concurrency_key", o.ConcurrencyKey)
	m.text("delay", spellDuration(o.Delay))
	m.text("expire", spellDuration(o.Expire))
	m.text("execution_timeout", spellDuration(o.ExecutionTimeout))
	m.text("retry_limit", given(o.RetryLimit, spellRetryLimit))
	if o.Nodes > 0 {
		m.text("nodes", fmt.Sprint(o.Nodes))
	}
	m.text("gpus", given(o.Gpus, func(n uint32) string { return fmt.Sprint(n) }))
	m.text("cpus", given(o.Cpus, spelling.FormatCPUs))
	m.text("memory", given(o.Memory, spelling.FormatMemory))
	m.nest("resources", pairs(o.Resources))
	m.nest("require", pairs(o.Require))
	m.nest("prefer", pairs(o.Prefer))
	m.nest("tags", pairs(o.Tags))
}

func given[T any](value *T, spell func(T) string) string {
	if value == nil {
		return ""
	}
	return spell(*value)
}

func spellDuration(d *durationpb.Duration) string {
	if d == nil {
		return ""
	}
	return spelling.FormatDuration(d.AsDuration())
}

func spellRetryLimit(n uint32) string {
	if n == settings.Unlimited {
		return "unlimited"
	}
	return fmt.Sprint(n)
}

func pairs[V string | uint32](values map[string]V) (m mapping) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		m.put(name, scalar(fmt.Sprint(values[name])))
	}
	return m
}
