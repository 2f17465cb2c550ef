package secret

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/zalando/go-keyring"

	"github.com/muster/muster/internal/expect"
)

func TestTheEnvironmentComesBeforeTheFolderAndThatBeforeTheKeychain(t *testing.T) {
	keyring.MockInit()
	dir := t.TempDir()
	_, err := read(dir, "api-key")
	expect.Error(t, err, nil, "no secret api-key", "MUSTER_SECRET_API_KEY")
	expect.NoError(t, keyring.Set("muster", "api-key", "keychain"))
	expect.Equal(t, expect.Must(read(dir, "api-key")), "keychain")
	expect.NoError(t, os.WriteFile(filepath.Join(dir, "api-key"), []byte("\uFEFFfile\n"), 0o600))
	expect.Equal(t, expect.Must(read(dir, "api-key")), "file")
	t.Setenv("MUSTER_SECRET_API_KEY", "variable")
	expect.Equal(t, expect.Must(read(dir, "api-key")), "variable")
}

func TestAStreamIsMaskedWhereverItIsSplit(t *testing.T) {
	mask := MaskOf(map[string]string{"short": "a b", "long": "a b/c"})
	const text = "a a b/c, a+b%2Fc, a b/, a "
	for size := 1; size <= len(text); size++ {
		var out strings.Builder
		w := mask.Writer(&out)
		for part := range slices.Chunk([]byte(text), size) {
			expect.Must(w.Write(part))
		}
		expect.NoError(t, w.Flush())
		expect.Equal(t, out.String(), "a ***, ***, ***/, a ")
	}
}

func TestASecretIsMaskedAsCommonEncodersSpellIt(t *testing.T) {
	mask := MaskOf(map[string]string{"odd": `é"<😀`, "login": "the-user\nthe-password"})
	expect.Equal(t, mask.Text(`é\"<😀 é\"\u003c😀 \u00e9\"<\ud83d\ude00 the-password`), "*** *** *** ***")
}

func TestMaskedJSONIsStillJSON(t *testing.T) {
	mask := MaskOf(map[string]string{"pin": "4711", "word": "é:"})
	expect.Equal(t, string(mask.JSON([]byte(`{"a": 4711, "b":  "x\u00e9:y", "c": 1.50}`))), `{"a": "***", "b":  "x***y", "c": 1.50}`)
}
