// Package yamlfile reads the YAML and JSON files that users write. Every error has the
// file and the line, and scalars keep their spelling, so 007 stays 007.
package yamlfile

import (
	"fmt"
	"maps"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/muster/muster/internal/spelling"
)

// A Node is a value in a file.
type Node struct {
	file string
	node *yaml.Node
}

func (n Node) resolved() *yaml.Node {
	if n.node.Kind == yaml.AliasNode {
		return n.node.Alias
	}
	return n.node
}

// Errorf makes an error that starts with the node's file and line.
func (n Node) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", n.file, n.node.Line, fmt.Errorf(format, args...))
}

// Wrap is Errorf for an error that may be nil.
func (n Node) Wrap(err error) error {
	if err == nil {
		return nil
	}
	return n.Errorf("%w", err)
}

// IsNull reports whether the value was left out.
func (n Node) IsNull() bool { return n.resolved().ShortTag() == "!!null" }

// IsScalar reports whether the value is neither a list nor a mapping.
func (n Node) IsScalar() bool { return n.resolved().Kind == yaml.ScalarNode }

// IsMapping reports whether the value is keys with values.
func (n Node) IsMapping() bool { return n.resolved().Kind == yaml.MappingNode }

// Text returns a scalar as it was spelled.
func (n Node) Text() (string, error) {
	if n.IsScalar() {
		return n.resolved().Value, nil
	}
	if content := n.resolved().Content; len(content) > 0 && content[0].Kind == yaml.MappingNode && n.resolved().Kind == yaml.MappingNode {
		return "", n.Errorf("a value that starts with {{ needs quotes around it")
	}
	return "", n.Errorf("a single value is expected here, not a list or a mapping; if it is text, put quotes around it")
}

// Items returns a list's values. A lone scalar counts as a list of one.
func (n Node) Items() ([]Node, error) {
	switch {
	case n.IsNull():
		return nil, nil
	case n.IsScalar():
		return []Node{n}, nil
	case n.resolved().Kind != yaml.SequenceNode:
		return nil, n.Errorf("a list is expected here, such as [a, b]")
	}
	var items []Node
	for _, item := range n.resolved().Content {
		items = append(items, Node{n.file, item})
	}
	return items, nil
}

// Texts returns a list of scalars.
func (n Node) Texts() ([]string, error) {
	items, err := n.Items()
	texts := make([]string, len(items))
	for i, item := range items {
		if texts[i], err = item.Text(); err != nil {
			return nil, err
		}
	}
	return texts, err
}

// A Pair is one entry of a mapping.
type Pair struct {
	Name       string
	Key, Value Node
}

// Pairs returns a mapping's entries in order, with those of any merge key (<<) last.
func (n Node) Pairs() ([]Pair, error) {
	if n.IsNull() {
		return nil, nil
	}
	if n.resolved().Kind != yaml.MappingNode {
		return nil, n.Errorf("keys with values are expected here, such as name: value")
	}
	var pairs []Pair
	var merged []Node
	lines := map[string]int{}
	for entry := range slices.Chunk(n.resolved().Content, 2) {
		key, value := Node{n.file, entry[0]}, Node{n.file, entry[1]}
		name, err := key.Text()
		switch {
		case err != nil:
			return nil, key.Errorf("a value that starts with {{ needs quotes around it")
		case lines[name] != 0:
			return nil, key.Errorf("%.80q is given twice; the first is on line %d", name, lines[name])
		case entry[0].ShortTag() != "!!merge":
			pairs, lines[name] = append(pairs, Pair{name, key, value}), entry[0].Line
		case value.resolved().Kind == yaml.SequenceNode:
			items, _ := value.Items() // It is a list.
			merged = append(merged, items...)
		default:
			merged = append(merged, value)
		}
	}
	for _, source := range merged {
		more, err := source.Pairs()
		if err != nil {
			return nil, err
		}
		for _, pair := range more {
			if lines[pair.Name] == 0 {
				pairs, lines[pair.Name] = append(pairs, pair), pair.Key.node.Line
			}
		}
	}
	return pairs, nil
}

// Fields says how to read each key of a mapping.
type Fields map[string]func(Node) error

// Read reads a mapping. A key that fields lacks is an error, which names the nearest that it has.
func (n Node) Read(fields Fields) error {
	pairs, err := n.Pairs()
	if err != nil {
		return err
	}
	for _, pair := range pairs {
		if fields[pair.Name] == nil {
			nearest, _ := spelling.Nearest(pair.Name, maps.Keys(fields))
			return pair.Key.Errorf("unknown key %.80q; the nearest known one is %q", pair.Name, nearest)
		}
		if err := fields[pair.Name](pair.Value); err != nil {
			return err
		}
	}
	return nil
}

// Each visits a mapping's entries in order.
func Each(visit func(Pair) error) func(Node) error {
	return func(n Node) error {
		pairs, err := n.Pairs()
		for i := 0; i < len(pairs) && err == nil; i++ {
			err = visit(pairs[i])
		}
		return err
	}
}

// Into reads a value with one of Node's methods.
func Into[T any](target *T, read func(Node) (T, error)) func(Node) error {
	return func(n Node) (err error) {
		*target, err = read(n)
		return err
	}
}
