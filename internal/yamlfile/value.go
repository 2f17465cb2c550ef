package yamlfile

import (
	"encoding/json"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
)

// Bool reads true or false.
func (n Node) Bool() (bool, error) {
	text, err := n.Text()
	if err != nil {
		return false, err
	}
	value, err := settings.Bool(text)
	return value, n.Wrap(err)
}

// Int reads a whole number that fits in 32 bits.
func (n Node) Int() (int, error) {
	text, err := n.Text()
	if err != nil {
		return 0, err
	}
	value, err := strconv.ParseInt(text, 10, 32)
	if err != nil {
		return 0, n.Errorf("%.80q is not a whole number that fits in 32 bits", text)
	}
	return int(value), nil
}

// Count reads a whole number that is not negative.
func (n Node) Count() (int, error) {
	value, err := n.Int()
	if value < 0 {
		return 0, n.Errorf("%d cannot be negative", value)
	}
	return value, err
}

// JSON converts a value. A number keeps its digits, and one that JSON cannot
// spell that way, such as 007, becomes a string.
func (n Node) JSON() (json.RawMessage, error) {
	var parts []string
	switch node := n.resolved(); node.Kind {
	case yaml.MappingNode:
		err := Each(func(pair Pair) error {
			value, err := pair.Value.JSON()
			parts = append(parts, wire.Quote(pair.Name)+":"+string(value))
			return err
		})(n)
		return json.RawMessage("{" + strings.Join(parts, ",") + "}"), err
	case yaml.SequenceNode:
		for _, item := range node.Content {
			value, err := Node{n.file, item}.JSON()
			if err != nil {
				return nil, err
			}
			parts = append(parts, string(value))
		}
		return json.RawMessage("[" + strings.Join(parts, ",") + "]"), nil
	default:
		switch tag := node.ShortTag(); {
		case tag == "!!null":
			return json.RawMessage("null"), nil
		case (tag == "!!bool" || tag == "!!int" || tag == "!!float") && json.Valid([]byte(strings.ToLower(node.Value))):
			return json.RawMessage(strings.ToLower(node.Value)), nil
		}
		return json.RawMessage(wire.Quote(node.Value)), nil
	}
}
