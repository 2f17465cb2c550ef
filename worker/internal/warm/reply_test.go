package warm

import (
	"bytes"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/muster/muster/internal/expect"
)

func TestALineThatCouldMeanTwoThingsIsRefused(t *testing.T) {
	for line, want := range map[string]string{
		`{"id":1,"result":1,"error":"x"}`:  `both "error" and "result"`,
		`{"id":1,"result":1,"retry":true}`: `no key "retry"`,
		`{"id":1,"reslut":1}`:              "needs one of the keys",
		`{"result":1}`:                     `needs the "id"`,
		`{"id":"1","result":1}`:            `needs the "id"`,
		`{"id":1,"result":}`:               "not a whole JSON object",
		`{"id":1,"result":1}{"id":1}`:      "not a whole JSON object",
		`{"id":1,"error":{"a":1}}`:         `"error" is a string`,
		`{"id":1,"snooze":"soon"}`:         "not a duration",
		`{"id":1,"snooze":null}`:           "not a duration",
		`{"id":1,"stopped":false}`:         "only be true",
	} {
		_, err := parseReply([]byte(line))
		expect.Error(t, err, nil, want)
	}
}

func TestRepliesAreWholeLinesHoweverTheyArrive(t *testing.T) {
	long := strings.Repeat("x", 40<<10)
	text := "\uFEFF" + `{"id":1,"result":18446744073709551617}` + "\r\n\n" + `{"result":"` + long + `", "id":2}` + "\n" +
		strings.Repeat("y", longestReply) + "\n" + `{"id":3,"result":1}` + "\n" + `{"id":4,"result":12}`
	replies := make(chan reply, 10)
	readReplies(iotest.HalfReader(strings.NewReader(text)), replies)
	var got []string
	for r := range replies {
		got = append(got, fmt.Sprint(r.id, " ", strings.Replace(string(r.value), long, "long", 1), " ", r.flaw != nil))
	}
	expect.Equal(t, strings.Join(got, "|"), `1 18446744073709551617 false|2 "long" false|0  true|3 1 false`)
}

func FuzzTheQuickWayReadsAReplyAsTheOtherDoes(f *testing.F) {
	for _, line := range []string{`{"id":1,"result": [1] }`, `{"id":01,"result":1}`, `{"id":2,"result":1,"id":3}`, `{"id":2,"progress":1,"stage":"a"}`} {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		slow, err := parseAnyReply(line)
		if quick, plain := parsePlainResult(line); plain && bytes.Count(line, []byte("["))+bytes.Count(line, []byte("{")) < 10_000 {
			expect.NoError(t, err)
			expect.Equal(t, reflect.DeepEqual(quick, slow), true)
		}
	})
}
