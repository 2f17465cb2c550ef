package submitfile

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/muster/muster/internal/expect"
)

func read(text string) (string, error) {
	return payloadsOf(Open("-", strings.NewReader(text), Layout{}))
}

func payloadsOf(file *File, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer file.Close()
	var payloads []string
	err = file.Each(func(payload json.RawMessage) error {
		payloads = append(payloads, string(payload))
		return nil
	})
	return strings.Join(payloads, " "), err
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const first, second, plain = `{"id":"007","name":"Zoë"}`, `{"id":"2","name":"a,b"}`, "id,name\n007,Zoë\n2,\"a,b\"\n"
	for name, text := range map[string]string{
		"JSON Lines":   "\ufeff" + first + "\r\n\r\n" + second,
		"a JSON array": "[\n" + first + ",\n" + second + "\n]\n",
		"CSV":          plain,
		"CR alone":     strings.ReplaceAll(plain, "\n", "\r"),
		"semicolons":   "\ufeff id ; name \r\n007;Zoë\r\n;\r\n2;a,b\r\n",
		"tabs":         "id\tname\n007\tZoë\n2\ta,b\n",
		"a sep line":   "sep=|\nid|name\n007|Zoë\n2|a,b\n",
		"a title":      "Our users,\n\n" + plain,
		"Windows-1252": strings.Replace(plain, "ë", "\xeb", 1),
		"UTF-16":       expect.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)),
	} {
		t.Run(name, func(t *testing.T) { expect.Equal(t, expect.Must(read(text)), first+" "+second) })
	}
}

func TestBadRecordIsNamedByItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"{}\n\n{\"a\":\n{}\n":          "line 3: this is not JSON",
		"[{},\n{},\nx]":                "line 3: this is not JSON",
		"[{},\n{}":                     "not closed",
		"[1]\n[2]\n":                   "line 2: more follows",
		"a,b\n1,2\n3\n":                "line 3: this has 1 cell",
		"a,b\n1,2\n3,4,5\n":            "line 3: cell 3 has a value",
		"a,b\n1,\"2\n3,4\n":            "line 2:",
		"a\né\n\xe9\n":                 "line 2: the file is neither",
		"a\n\xd2\xf3\xe1\xee\n":        "line 2: the file is neither",
		"a,a\n1,2\n":                   "two columns named",
		"a,b;c\n1,2;3\n":               "could be separated by",
		"path\na;b\nc;d\n":             "if that is a title",
		"PK\x03\x04\x00\x00":           "not text",
		"{}\n{\"a\":\"" + huge + "\"}": "line 2: the payload is",
		"{}\n{\"a\":\"" + huge + huge + huge + huge + huge: "line 2:",
	} {
		_, err := read(text)
		expect.Error(t, err, nil, want)
	}
}

var huge = strings.Repeat("x", 300<<10)

func TestOneArrayInAJSONLinesFileIsAmbiguous(t *testing.T) {
	path := filepath.Join(t.TempDir(), "jobs.jsonl")
	expect.NoError(t, os.WriteFile(path, []byte("[{}, {}]\n"), 0o600))
	_, err := Open(path, nil, Layout{})
	expect.Error(t, err, nil, "holds one array")
}

func TestWhereARecordIs(t *testing.T) {
	for text, want := range map[string]string{
		"Our users\n\nid,name\n1,\"a\nb\"\n\n2,c\n": "line 7",
		"{}\n\n{}\n":  "line 3",
		"[\n{},\n{}]": "line 3",
		"[{}, {}]":    "line 1, record 2",
		"{}":          "record 2",
	} {
		file := expect.Must(Open("-", strings.NewReader(text), Layout{}))
		expect.Equal(t, file.Where(2), want)
		expect.NoError(t, file.Close())
	}
}
