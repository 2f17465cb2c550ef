package yamlfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/muster/muster/internal/wire"
)

var jsonStart = regexp.MustCompile(`^\s*(\{\s*(["/]|$)|/[/*])`)

// parseEither reads JSON by JSON's rules, since the YAML parser refuses some of it and changes some.
// What is nearly JSON, as with a comma at the end of a list, is still read as YAML.
func parseEither(path string, data []byte) (*yaml.Node, error) {
	broken, isBroken := errors.AsType[*json.SyntaxError](json.Unmarshal(data, new(json.RawMessage)))
	if !isBroken {
		return parseJSON(path, data)
	}
	root, err := parseYAML(path, data)
	extension := strings.ToLower(filepath.Ext(path))
	switch {
	case !jsonStart.Match(data) || errors.Is(err, errTooDeep):
	// YAML would make text of a slip such as [1 2] or tru.
	case extension == ".json" && (err != nil || hasBareText(root)), err != nil && extension != ".yaml" && extension != ".yml":
		line := lineAt(data, max(int(broken.Offset)-1, 0))
		return nil, fmt.Errorf("%s:%d: this is not valid JSON: %w", path, line, broken)
	}
	return root, err
}

func hasBareText(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.Style == 0 && !json.Valid([]byte(node.Value)) || slices.ContainsFunc(node.Content, hasBareText)
}

// parseJSON takes valid JSON, and gives the tree that YAML would.
func parseJSON(path string, data []byte) (*yaml.Node, error) {
	for at, escape := range wire.LoneSurrogates(string(data)) {
		return nil, fmt.Errorf("%s:%d: %s is half of a character, and its other half is missing", path, lineAt(data, at), escape)
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	document := &yaml.Node{}
	for open, line := []*yaml.Node{document}, 1; len(open) > 1 || document.Content == nil; {
		from := decoder.InputOffset()
		token, err := decoder.Token()
		if err != nil {
			return nil, fmt.Errorf("%s:%d: this is not valid JSON: %w", path, line, err)
		}
		line += bytes.Count(data[from:decoder.InputOffset()], []byte("\n"))
		if token == json.Delim('}') || token == json.Delim(']') {
			open = open[:len(open)-1]
			continue
		}
		node, parent := nodeFor(token), open[len(open)-1]
		node.Line, parent.Content = line, append(parent.Content, node)
		if node.Kind != yaml.ScalarNode {
			open = append(open, node)
		}
	}
	return document.Content[0], nil
}

func nodeFor(token json.Token) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null", Value: "null"}
	switch value := token.(type) {
	case string:
		node.Tag, node.Value = "!!str", value
	case json.Number:
		node.Tag, node.Value = "!!float", value.String()
	case bool:
		node.Tag, node.Value = "!!bool", fmt.Sprint(value)
	case json.Delim:
		if node = (&yaml.Node{Kind: yaml.SequenceNode}); value == '{' {
			node.Kind = yaml.MappingNode
		}
	}
	return node
}
