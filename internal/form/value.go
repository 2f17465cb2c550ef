package form

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A value is what was read for a field.
type value struct {
	json string
	// size is what min and max bound.
	size *big.Float
	// texts are what options and pattern apply to.
	texts []string
}

var readers = map[pb.FieldType]func(text string) (value, error){
	pb.FieldType_FIELD_TYPE_BOOL:     readBool,
	pb.FieldType_FIELD_TYPE_INTEGER:  readInteger,
	pb.FieldType_FIELD_TYPE_NUMBER:   readNumber,
	pb.FieldType_FIELD_TYPE_STRING:   readString,
	pb.FieldType_FIELD_TYPE_BYTES:    readBytes,
	pb.FieldType_FIELD_TYPE_DURATION: readDuration,
	pb.FieldType_FIELD_TYPE_ENUM:     readString,
	pb.FieldType_FIELD_TYPE_LIST:     readList,
	pb.FieldType_FIELD_TYPE_OBJECT:   readObject,
}

// Normalize checks JSON text against a field's rules, and returns it as workers
// get it. A JSON string may spell a value of any type, as a command line does.
func Normalize(field *pb.Field, text string) (string, error) {
	normal, err := normalize(field, text)
	if err != nil && field.Sensitive {
		// The usual errors quote the value.
		err = fmt.Errorf("the value is no %s within the field's rules", field.Type.Word())
	}
	return normal, err
}

func normalize(field *pb.Field, text string) (string, error) {
	if err := limits.CheckJSON("value", []byte(text), limits.Config); err != nil {
		return "", err
	}
	text = strings.TrimSpace(text)
	nests := field.Type == pb.FieldType_FIELD_TYPE_LIST || field.Type == pb.FieldType_FIELD_TYPE_OBJECT
	if !nests && (text[0] == '[' || text[0] == '{') {
		return "", fmt.Errorf("%.80s is not a %s", text, field.Type.Word())
	}
	text = settings.Text(text)
	read, err := readers[field.Type](text)
	if err != nil {
		return "", err
	}
	least, most, err := bounds(field)
	if err != nil {
		return "", err
	}
	measured := text
	if boundsLength(field) {
		measured = "a length of " + read.size.String()
	}
	switch {
	case least != nil && read.size.Cmp(least) < 0:
		return "", fmt.Errorf("%s is under the minimum, %s", measured, field.Min)
	case most != nil && read.size.Cmp(most) > 0:
		return "", fmt.Errorf("%s is over the maximum, %s", measured, field.Max)
	case field.Required && boundsLength(field) && read.size.Sign() == 0:
		return "", errors.New("a value is required")
	}
	return read.json, checkTexts(field, read.texts)
}

func checkTexts(field *pb.Field, texts []string) error {
	pattern, err := regexp.Compile(`^(?:` + field.Pattern + `)$`)
	if err != nil {
		return err
	}
	for _, text := range texts {
		if len(field.Options) > 0 && !slices.Contains(field.Options, text) {
			return fmt.Errorf("%.80q is not one of %s", text, strings.Join(field.Options, ", "))
		}
		if field.Pattern != "" && !pattern.MatchString(text) {
			return fmt.Errorf("%.80q does not match %s", text, field.Pattern)
		}
	}
	return nil
}

func boundsLength(field *pb.Field) bool {
	return field.Type == pb.FieldType_FIELD_TYPE_STRING || field.Type == pb.FieldType_FIELD_TYPE_LIST
}

func bounds(field *pb.Field) (least, most *big.Float, err error) {
	read := readers[field.Type]
	if boundsLength(field) {
		read = readInteger
	}
	var sizes [2]*big.Float
	for i, text := range []string{field.Min, field.Max} {
		if text == "" {
			continue
		}
		bound, err := read(text)
		if err != nil {
			return nil, nil, fmt.Errorf("min or max: %w", err)
		}
		sizes[i] = bound.size
	}
	return sizes[0], sizes[1], nil
}

func sized(text string, size int64, texts ...string) value {
	return value{text, new(big.Float).SetInt64(size), texts}
}

func readBool(text string) (value, error) {
	b, err := settings.Bool(strings.TrimSpace(text))
	return value{json: strconv.FormatBool(b)}, err
}

func readInteger(text string) (value, error) {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return value{}, fmt.Errorf("%.80q is not a whole number", text)
	}
	return sized(strconv.FormatInt(n, 10), n), nil
}

func readNumber(text string) (value, error) {
	text = strings.TrimSpace(text)
	n, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) {
		return value{}, fmt.Errorf("%.80q is not a number", text)
	}
	if !json.Valid([]byte(text)) {
		text = strconv.FormatFloat(n, 'g', -1, 64)
	}
	return value{json: text, size: big.NewFloat(n)}, nil
}

func readString(text string) (value, error) {
	return sized(wire.Quote(text), int64(utf8.RuneCountInString(text)), text), nil
}

func readBytes(text string) (value, error) {
	n, err := humanize.ParseBytes(strings.TrimSpace(text))
	if err != nil || n > math.MaxInt64 {
		return value{}, fmt.Errorf("%.80q is not a size: write it like 4096, 500kB or 10MiB", text)
	}
	return sized(strconv.FormatUint(n, 10), int64(n)), nil
}

func readDuration(text string) (value, error) {
	d, err := spelling.Duration(text)
	return sized(wire.Quote(spelling.FormatGoDuration(d)), int64(d)), err
}

// readList takes a JSON array, or items with commas between them.
func readList(text string) (value, error) {
	items := []json.RawMessage{}
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "[") || strings.HasPrefix(text, "{") {
		if json.Unmarshal([]byte(text), &items) != nil {
			return value{}, fmt.Errorf(`%.80q is not a list: write it like a,b or ["a","b"]`, text)
		}
	} else if text != "" {
		for item := range strings.SplitSeq(text, ",") {
			items = append(items, json.RawMessage(wire.Quote(strings.TrimSpace(item))))
		}
	}
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = settings.Text(string(item))
	}
	encoded, err := wire.Marshal(items)
	return sized(string(encoded), int64(len(items)), texts...), err
}

func readObject(text string) (value, error) {
	var compact bytes.Buffer
	if json.Compact(&compact, []byte(text)) != nil || compact.Bytes()[0] != '{' {
		return value{}, fmt.Errorf("%.80q is not a JSON object", text)
	}
	return value{json: compact.String()}, nil
}
