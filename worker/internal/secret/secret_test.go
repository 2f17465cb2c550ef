package secret

import (
	"os"
	"path/filepath"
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
