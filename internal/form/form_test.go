package form

import (
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func typed(word string, field *pb.Field) *pb.Field {
	field.Name, field.Type = "f", pb.FieldType(pb.FieldType_value["FIELD_TYPE_"+strings.ToUpper(word)])
	return field
}

func TestEveryTypeIsReadAndHeldToItsRules(t *testing.T) {
	for _, test := range []struct {
		field                     *pb.Field
		given, want, bad, because string
	}{
		{typed("bool", &pb.Field{}), `"yes"`, "true", `2`, "neither true nor false"},
		{typed("integer", &pb.Field{Max: "9007199254740993"}), `"9007199254740993"`, "9007199254740993", `9007199254740994`, "over the maximum"},
		{typed("integer", &pb.Field{}), `"010"`, "10", `1.5`, "not a whole number"},
		{typed("number", &pb.Field{Min: "0"}), `0.10`, "0.10", `"-1"`, "under the minimum"},
		{typed("string", &pb.Field{Pattern: "[0-9]+"}), `"007"`, `"007"`, `"7a"`, "does not match"},
		{typed("string", &pb.Field{Required: true}), `"<é>"`, `"<é>"`, `""`, "required"},
		{typed("bytes", &pb.Field{Max: "1GiB"}), `"10MiB"`, "10485760", `"2GB"`, "over the maximum, 1GiB"},
		{typed("duration", &pb.Field{Min: "1m"}), `"2d"`, `"48h"`, `"30s"`, "under the minimum"},
		{typed("enum", &pb.Field{Options: []string{"a", "b"}}), `"b"`, `"b"`, `"c"`, "not one of a, b"},
		{typed("list", &pb.Field{Max: "2"}), `"a, b"`, `["a","b"]`, `[1,2,3]`, "a length of 3"},
		{typed("object", &pb.Field{}), `"{\"a\": 1}"`, `{"a":1}`, `[]`, "not a JSON object"},
	} {
		expect.NoError(t, CheckField(test.field))
		expect.Equal(t, expect.Must(Normalize(test.field, test.given)), test.want)
		_, err := Normalize(test.field, test.bad)
		expect.Error(t, err, nil, test.because)
	}
}

func TestRulesThatMakeNoSenseAreRefused(t *testing.T) {
	for want, field := range map[string]*pb.Field{
		"needs a type":  {Name: "f"},
		"needs options": typed("enum", &pb.Field{}),
		"above max":     typed("integer", &pb.Field{Min: "2", Max: "1"}),
		"do not apply":  typed("bool", &pb.Field{Min: "1"}),
		"pattern":       typed("string", &pb.Field{Pattern: "("}),
	} {
		expect.Error(t, CheckField(field), nil, want)
	}
}

func TestErrorDoesNotQuoteASensitiveValue(t *testing.T) {
	_, err := Normalize(typed("string", &pb.Field{Sensitive: true, Pattern: "a"}), `"hush"`)
	expect.Equal(t, strings.Contains(err.Error(), "hush"), false)
}
