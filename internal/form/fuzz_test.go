package form

import (
	"encoding/json"
	"testing"
	"unicode/utf8"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func FuzzANormalValueStaysAsItIs(f *testing.F) {
	for kind, value := range []string{`"yes"`, `"010"`, "1e3", `"a"`, `"10MiB"`, `"2d"`, `"a"`, `"a, b"`, `{"a": 1}`} {
		f.Add(uint8(kind), value, "", "")
	}
	f.Fuzz(func(t *testing.T, kind uint8, value, least, pattern string) {
		field := &pb.Field{Name: "f", Type: pb.FieldType(kind%9 + 1), Min: least, Pattern: pattern}
		if field.Type == pb.FieldType_FIELD_TYPE_ENUM {
			field.Options = []string{"a"}
		}
		if CheckField(field) != nil || !utf8.ValidString(value) {
			return
		}
		if normal, err := Normalize(field, value); err == nil && normal != "" {
			expect.Equal(t, json.Valid([]byte(normal)), true)
			expect.Equal(t, expect.Must(Normalize(field, normal)), normal)
		}
	})
}
