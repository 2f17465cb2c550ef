package api

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A condition compares a value in a job's payload or result, as in payload.lr=0.01.
type condition struct {
	inResult bool
	// path is the keys after payload or result, with their dots.
	path     string
	operator string
	text     string
	// quoted is set if text was written as a JSON string, which only a string matches.
	quoted bool
	// number is nil unless text reads as one.
	number *number
}

var conditionText = regexp.MustCompile(`(?s)^\s*(payload|result)(?:\.(.+?))?\s*(==|!=|<=|>=|:=|=|<|>)\s*(.*)$`)

func parseCondition(text string) (c condition, err error) {
	parts := conditionText.FindStringSubmatch(text)
	if parts == nil || len(text) > limits.Error {
		return c, fmt.Errorf("%.80q is not a condition: write it like payload.lr=0.01 or result.loss<0.2", text)
	}
	c = condition{inResult: parts[1] == "result", path: parts[2], operator: parts[3], text: parts[4]}
	if c.quoted = strings.HasPrefix(c.text, `"`) && json.Valid([]byte(c.text)); c.quoted {
		c.text, err = TextOf(json.RawMessage(c.text))
	}
	c.number = parseNumber(c.text)
	return c, err
}

// holds is false, whatever the operator, of a job that lacks the value.
func (c *condition) holds(job *pb.Job) bool {
	document := job.Spec.Payload
	if c.inResult {
		document = ResultOf(job.Status)
	}
	value := lookUp(json.RawMessage(strings.TrimSpace(document)), c.path)
	if len(value) == 0 {
		return false
	}
	text, isString := string(value), value[0] == '"'
	if isString {
		_ = json.Unmarshal(value, &text) // It was checked when it was stored.
	}
	order, numeric := c.number.orderOf(text)
	equal := text == c.text
	if !isString {
		// A string stays text, so that 007 is not 7.
		nested := value[0] == '{' || value[0] == '['
		equal = !c.quoted && (equal || numeric && order == 0 || nested && wire.SameJSON(text, c.text))
	}
	if isString && c.number == nil {
		order = strings.Compare(text, c.text)
	} else if !numeric && strings.ContainsAny(c.operator, "<>") {
		return false
	}
	switch c.operator {
	case "!=":
		return !equal
	case "<":
		return order < 0
	case "<=":
		return order <= 0
	case ">":
		return order > 0
	case ">=":
		return order >= 0
	}
	return equal
}

// lookUp follows keys and indexes. A key may have dots of its own.
func lookUp(value json.RawMessage, path string) json.RawMessage {
	if path == "" || len(value) == 0 {
		return value
	}
	if value[0] == '[' {
		var items []json.RawMessage
		first, rest, _ := strings.Cut(path, ".")
		if at, err := strconv.ParseUint(first, 10, 31); err == nil && json.Unmarshal(value, &items) == nil && int(at) < len(items) {
			return lookUp(items[at], rest)
		}
		return nil
	}
	var members map[string]json.RawMessage
	_ = json.Unmarshal(value, &members) // What is no object has none.
	for end := len(path); end > 0; end = strings.LastIndexByte(path[:end], '.') {
		if found := lookUp(members[path[:end]], strings.TrimPrefix(path[end:], ".")); found != nil {
			return found
		}
	}
	return nil
}

// A number is a decimal as it was written, and the float that is nearest to it.
type number struct {
	text    string
	nearest float64
}

// The exponent and the length are bounded, since an exact comparison spells out every digit.
var decimal = regexp.MustCompile(`^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?$`)

const longestNumber = 800

func parseNumber(text string) *number {
	if len(text) > longestNumber || !decimal.MatchString(text) {
		return nil
	}
	nearest, _ := strconv.ParseFloat(text, 64) // Out of range, it is infinite.
	return &number{text, nearest}
}

// orderOf compares text with n. It is exact, also for integers that a float cannot tell apart.
func (n *number) orderOf(text string) (order int, bothAreNumbers bool) {
	if n == nil {
		return 0, false
	}
	other := parseNumber(text)
	if other == nil {
		return 0, false
	}
	if other.nearest != n.nearest || text == n.text {
		return cmp.Compare(other.nearest, n.nearest), true
	}
	exactOther, _ := new(big.Rat).SetString(text)
	exact, _ := new(big.Rat).SetString(n.text)
	return exactOther.Cmp(exact), true
}
